/** Clears away what a killed run left of its copies of old files and data. */
import { discardContainer } from "../../docker/containers";
import { isHelper } from "../../docker/helper";
import { listContainers } from "../../docker/inventory";
import { RECORD } from "../../docker/labels";
import type { Host } from "../../host/host";
import { hasPurpose, sideVolume } from "../../host/side-volumes";
import { gather, tolerating } from "../../system/errors";

/**
 * Only the lock's holder works on these copies, so when a run has just taken it, any helper that mounts one is
 * abandoned, whichever machine made it. A copy that the record does not name was never finished, or is no longer needed.
 */
export async function removeAbandonedCopies(host: Host): Promise<void> {
  const { docker } = host.daemon;
  const copies = [...(await host.observe()).volumes.values()]
    .filter(({ labels }) => labels[RECORD] === host.identifier)
    .map(({ name }) => name)
    .filter((name) => hasPurpose(name, "old-files") || hasPurpose(name, "old-data"));
  if (copies.length === 0) return;

  const helpers = (await listContainers(docker, { volume: copies })).filter(isHelper);
  await gather(helpers.map(({ id }) => discardContainer(docker, id)));

  const record = await host.record();
  const savedVolumes = record.all("rollbacks").flatMap(([, point]) => point.savedVolumes);
  const needed = [
    ...savedVolumes.map((volume) => sideVolume(host, "old-data", volume)),
    ...record.all("undo").map(([volume]) => sideVolume(host, "old-files", volume)),
  ];
  const unneeded = copies.filter((name) => !needed.includes(name));
  // One that a user's own container mounts stays.
  await gather(unneeded.map((name) => tolerating([404, 409], docker.getVolume(name).remove())));
}
