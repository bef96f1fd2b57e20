import type { Host } from "../host/host";
import { DockformError, messageOf } from "../system/errors";

const TIME_LIMIT = 10_000;

/** A failure goes to `/fail` below the address, as Healthchecks expects, or to `status=down`, as Uptime Kuma does. */
export function pingAddress(address: string, succeeded: boolean): URL {
  const url = new URL(address);
  if (succeeded) return url;
  if (url.searchParams.get("status") === "up") url.searchParams.set("status", "down");
  else url.pathname = `${url.pathname.replace(/\/$/, "")}/fail`;
  return url;
}

/** A monitor that cannot be told does not change how the backup went. */
export async function ping(host: Host, address: string, succeeded: boolean): Promise<void> {
  try {
    const answer = await fetch(pingAddress(address, succeeded), { signal: AbortSignal.timeout(TIME_LIMIT) });
    await answer.body?.cancel();
    if (!answer.ok) throw new DockformError("other", `it answered ${answer.status}`);
  } catch (error) {
    host.warn(`the monitor was not told of this backup: ${messageOf((error as Error).cause ?? error)}`);
  }
}
