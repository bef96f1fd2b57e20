/** Chooses a new manifest's identifier. Two manifests with one identifier would remove each other's stacks. */
import { connect } from "../../provider/docker/daemon";
import { takeInventory } from "../../provider/docker/inventory";
import { IDENTIFIER } from "../../provider/docker/labels";
import type { Connection } from "../../provider/system/specs";
import { print } from "../output";
import { nameOf } from "./files";

/** The folder's name, with a number if the daemon already has things that carry it. */
export async function freeIdentifier(folder: string, connection: Connection): Promise<string> {
  const { containers, networks, volumes } = await takeInventory((await connect(connection)).docker);
  const taken = [...containers, ...networks.values(), ...volumes.values()].map(({ labels }) => labels[IDENTIFIER]);
  const name = nameOf(folder);
  let free = name;
  for (let number = 2; taken.includes(free); number++) free = `${name}-${number}`;
  if (free !== name) print(`Another manifest has the identifier "${name}" on this daemon, so this one gets "${free}".`);
  return free;
}
