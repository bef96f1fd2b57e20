/** Finds the components of one program that share an identifier, so that two on one daemon are refused before either acts. */

import type { Connection } from "../../provider/basics";
import type { RunSettings } from "../../provider/projects";
import type { Model } from "../manifest/model";
import type { Path } from "../manifest/problems";
import { oncePerProgram } from "./per-program";

interface Member {
  name: string;
  identifier: string;
  connections: Connection[];
}

const membersOfProgram = oncePerProgram((): Member[] => []);

/** Notes a component among those of its program. The result also sees the components that are created later. */
export function noteComponent(
  name: string,
  { identifier, contexts }: Model,
  isPending: (at: Path) => boolean,
): () => Pick<RunSettings, "name" | "sameIdentifierComponents"> {
  const members = membersOfProgram();
  const namesakes = members.filter((member) => member.name.replace(/ \(\d+\)$/, "") === name).length;
  const isKnown = (context: string): boolean =>
    !["host", "ssh"].some((field) => isPending(["contexts", context, field]));
  const own: Member = {
    name: namesakes > 0 ? `${name} (${namesakes + 1})` : name,
    identifier,
    connections: contexts.filter((context) => isKnown(context.name)).map(({ connection }) => connection),
  };
  members.push(own);
  return () => ({
    name: own.name,
    sameIdentifierComponents: members
      .filter((other) => other !== own && other.identifier === identifier)
      .flatMap((other) => other.connections.map((connection) => ({ name: other.name, connection }))),
  });
}
