import * as pulumi from "@pulumi/pulumi";
import type { DesiredComponent } from "../../provider/specs";
import type { Model } from "../manifest/model";
import type { Path } from "../manifest/problems";

interface Member {
  component: string;
  identifier: string;
  connections: DesiredComponent["sameIdentifierComponents"][number]["connection"][];
}

/** By resource monitor, since the Automation API runs many programs in one process. */
const programs = new WeakMap<object, Member[]>();

/**
 * Notes a component among those of its program. The result gives the others that have its identifier, so that the
 * preflight can refuse two of them on one daemon before either has changed anything.
 */
export function noteComponent(
  name: string,
  model: Model,
  isPending: (at: Path) => boolean,
): () => Pick<DesiredComponent, "component" | "sameIdentifierComponents"> {
  const program = pulumi.runtime.getMonitor() ?? pulumi;
  const members = programs.get(program) ?? [];
  programs.set(program, members);
  const namesakes = members.filter(({ component }) => component.replace(/ \(\d+\)$/, "") === name).length;
  const own: Member = {
    component: namesakes > 0 ? `${name} (${namesakes + 1})` : name,
    identifier: model.identifier,
    connections: model.contexts
      .filter(
        (context) => !isPending(["contexts", context.name, "host"]) && !isPending(["contexts", context.name, "ssh"]),
      )
      .map(({ connection }) => connection),
  };
  members.push(own);
  return () => ({
    component: own.component,
    sameIdentifierComponents: members
      .filter((other) => other !== own && other.identifier === own.identifier)
      .flatMap(({ component, connections }) => connections.map((connection) => ({ component, connection }))),
  });
}
