/**
 * Finds the server that a context has left. Until its stacks run on the new one, the record there says so, and the
 * context's inputs keep the old address.
 */

import type { Host } from "../host/host";
import type { Sweep } from "../plan/sweep";
import { rethrowAbout } from "../system/errors";
import type { Connection } from "../system/specs";
import type { Resource } from "./kind";
import { forgetSetting, reachRecordedHost } from "./recorded-host";
import type { Run } from "./run";
import type { Stored } from "./stored";

/** What a context's inputs hold for this. */
export interface HostHistory {
  hostIsOutput?: boolean;
  /** The program registers it as a secret, since the address may be one. */
  formerHost?: { connection: Connection | null; daemon?: string } | false;
}

export type OldInputs = Partial<Stored<Sweep> & HostHistory>;

/** For a destroy in the middle of a move. The services have gone on writing there since the move's snapshots. */
export async function unfinishedOldServer(
  run: Run,
  host: Host,
  outputs: Stored<Sweep> & HostHistory,
): Promise<Host | undefined> {
  const { formerHost, context, identifier } = outputs;
  if (!formerHost || !(await host.record()).get("newHosts", context)) return undefined;
  const advice = `It is the old server, whose data has not moved. If it is gone for good, run this again with ${forgetSetting(context)}.`;
  return reachRecordedHost(run.hosts, { ...formerHost, context, identifier }, advice);
}

/** After a move that has failed, the data is still on the server before the one that the state names. */
export async function findOldServer(
  { run, host, context }: Resource<Sweep>,
  old: OldInputs,
  hasChanged: boolean,
): Promise<Pick<HostHistory, "formerHost"> & { from?: Host }> {
  const advice =
    "It may only be cut off, with its data and its services. If it is gone for good, run this again with " +
    `${forgetSetting(context)}, which goes on without its data.`;
  const blameOldServer = rethrowAbout(`context ${context} has a new host, and its old server does not answer`);
  const reach = async (formerHost: HostHistory["formerHost"]): ReturnType<typeof findOldServer> => {
    const recorded = formerHost && { ...formerHost, context, identifier: old.identifier ?? host.identifier };
    const from = recorded ? await reachRecordedHost(run.hosts, recorded, advice).catch(blameOldServer) : undefined;
    return { formerHost, from };
  };

  if (!hasChanged) return reach(old.formerHost);
  const last = await reach({ connection: old.connection ?? null, daemon: old.daemon });
  if (!old.formerHost || (last.from && (await mayHaveServed(last.from, context)))) return last;
  const earlier = await reach(old.formerHost);
  // Without the last server's word, only its stacks show that the earlier one was never left.
  return last.from || (await earlier.from?.record())?.all("stacks").length ? earlier : last;
}

/** False only for a server whose move was undone, or never got as far as a whole copy. */
async function mayHaveServed(host: Host, context: string): Promise<boolean> {
  const record = await host.record();
  return (
    record.get("newHosts", context)?.onNewHost !== "move" ||
    record.all("moves").some(([, { state }]) => state !== "copying")
  );
}
