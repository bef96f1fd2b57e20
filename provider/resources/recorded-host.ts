/** Reaches the daemon that a resource was deployed to, and lets the user give up on one that is gone for good. */

import type { Host } from "../host/host";
import type { Hosts } from "../host/hosts";
import { shellWord } from "../system/changes";
import { DockformError, kindOf, messageOf } from "../system/errors";
import { interrupted } from "../system/interrupt";
import type { Stored } from "./stored";

type Recorded = Pick<Stored<unknown>, "connection" | "identifier" | "context" | "daemon">;

/** Whether `DOCKFORM_FORGET` names the context. That has no effect on a host that answers. */
export function isForgotten(context: string): boolean {
  return (process.env.DOCKFORM_FORGET ?? "").split(",").some((name) => name.trim() === context);
}

export function forgetSetting(context: string): string {
  return `DOCKFORM_FORGET=${shellWord(context)}`;
}

/** Gives nothing if the daemon cannot be reached and is forgotten. Otherwise that is an error, which ends in `advice`. */
export async function reachRecordedHost(hosts: Hosts, recorded: Recorded, advice: string): Promise<Host | undefined> {
  const { identifier, context, daemon = "" } = recorded;
  const connection = { context, ...recorded.connection, ...(isForgotten(context) && { connectTimeout: undefined }) };
  try {
    const host = hosts.reached(daemon, identifier) ?? (await hosts.open(connection, identifier));
    if (!host.isKnownAs(daemon)) await host.daemon.watch(() => host.record());
    if (host.isKnownAs(daemon)) return host;
    throw new DockformError(
      "other",
      `context ${context} now leads to another Docker daemon than the one it was deployed to, or that one has a new ID ` +
        "and no record of the old. If you can, point it back.",
    );
  } catch (error) {
    interrupted.throwIfAborted();
    if (isForgotten(context)) return undefined;
    throw new DockformError(kindOf(error), [messageOf(error), advice].filter(Boolean).join("\n  "), error);
  }
}
