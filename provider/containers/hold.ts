/** Keeps a volume still while it is copied, in the way that its `consistency` asks. */
import type { Host } from "../host/host";
import type { Consistency } from "../system/specs";
import { resumePaused, withWritersPaused } from "../volumes/snapshots/pause";
import { withUsersStopped } from "./users";

/** Whatever the consistency, it also lets go of the containers that a killed run held. */
export async function withVolumeHeld<T>(
  host: Host,
  volume: string,
  consistency: Consistency,
  work: () => Promise<T>,
): Promise<T> {
  await resumePaused(host, volume);
  const inner = consistency === "pause" ? (): Promise<T> => withWritersPaused(host, volume, work) : work;
  return withUsersStopped(host, volume, consistency === "stop", inner);
}

export async function isHeld(host: Host, volume: string): Promise<boolean> {
  const record = await host.record();
  return Boolean(record.get("stopped", volume) ?? record.get("paused", volume));
}

/** Starts and resumes the containers that a killed run held. The caller must have the host's lock. */
export function releaseVolume(host: Host, volume: string): Promise<void> {
  return withVolumeHeld(host, volume, "live", async () => undefined);
}
