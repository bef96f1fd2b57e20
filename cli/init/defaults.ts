/** What a new manifest takes from this machine's Docker: its identifier and its host. */

import type { Connection } from "../../provider/basics";
import { activeContextInPlaceOf, connect, takeInventory } from "../../provider/command";
import { IDENTIFIER } from "../../provider/projects";
import { print } from "../output";
import { nameOf } from "./files";

/** The folder's name, with a number if that is taken. Manifests with one identifier remove each other's stacks. */
export async function freeIdentifier(folder: string, connection: Connection): Promise<string> {
  const { containers, networks, volumes } = await takeInventory((await connect(connection)).docker);
  const taken = [...containers, ...networks.values(), ...volumes.values()].map(({ labels }) => labels[IDENTIFIER]);
  const name = nameOf(folder);
  let free = name;
  for (let number = 2; taken.includes(free); number++) free = `${name}-${number}`;
  if (free !== name) print(`Another manifest has the identifier "${name}" on this daemon, so this one gets "${free}".`);
  return free;
}

/** The `host` that a new manifest's context needs on this machine, if any. */
export function hostOfActiveContext(context: string): string | undefined {
  const active = activeContextInPlaceOf({ context });
  // A `host` cannot bring a Docker context's TLS data along.
  if (!active || active.tls) return undefined;
  print(`The manifest gets the host of your active Docker context, "${active.dockerContext}": ${active.url}`);
  return active.url;
}
