/** What becomes of a move's copies on the new host, when the run goes on without the old server's data. */

import type { Host } from "../host/host";
import { withCopiesKept } from "../plan/old-server";
import { listOf } from "../system/changes";
import { inputError } from "../system/errors";
import { ownCommand } from "../system/own-command";
import type { Resource } from "./kind";

export interface GivenUpMove {
  /** The volumes whose whole copies stay in use. */
  kept: string[];
  warnings: string[];
  apply(): Promise<void>;
}

/** A whole copy may be the last there is, so it stays. Half a copy is for the user to remove. */
export function giveUpMove({ planned, host, context }: Resource<unknown>): GivenUpMove {
  const { record, inventory, dataFolders } = planned.observed;
  const isOwn = (name: string): boolean => (record.get("volumes", name)?.context ?? context) === context;
  const moves = record.get("newHosts", context) ? record.all("moves").filter(([name]) => isOwn(name)) : [];
  const present = moves.filter(([name]) => inventory.volumes.has(name) || dataFolders.get(name) === "filled");
  const partial = present.filter(([, { state, copy }]) => state === "copying" && !copy).map(([name]) => name);
  if (partial.length > 0) {
    throw inputError(
      `context ${context}: on its NEW host, a move has left only part of the data in ${listOf(partial, 50)}. Remove ` +
        `those volumes there, with their stopped containers. "${ownCommand("volume", "list")}" shows the snapshots from before the move.`,
    );
  }
  const kept = present.map(([name]) => name).sort();
  planned.replan(withCopiesKept(planned.desired, kept));
  const warning = `it goes on with the copies that the unfinished move has made of ${listOf(kept, 50)}. They lack what the old server was given since.`;
  const volumes = moves.map(([name]) => name);
  return { kept, warnings: kept.length > 0 ? [warning] : [], apply: () => forgetMoves(host, volumes) };
}

/** The volumes then count as whole. A later server may be this one again, and must not find them noted as moved. */
export async function forgetMoves(host: Host, volumes: string[]): Promise<void> {
  const record = await host.record();
  const writes = volumes.flatMap((name) => {
    const entry = record.get("volumes", name);
    return [
      record.set("moves", name, undefined),
      record.set("volumes", name, entry && { ...entry, unfilled: undefined }),
    ];
  });
  await Promise.all(writes);
}
