/** Filesets, builds, pulls and other stacks change the host between the preview and a stack's turn. */

import type Docker from "dockerode";
import { withJoins } from "../containers/joins";
import { inspectImage } from "../docker/image-identity";
import { listNetworks, listProject, replicasOf } from "../docker/inventory";
import type { Host } from "../host/host";
import { compareRunningImages } from "./image-evidence";
import type { StackObservation } from "./observation";
import type { ServiceSummary, StackSummary } from "./summary";

/** Only this stack's things are asked for. */
export async function observeAgain(
  host: Host,
  summary: StackSummary,
  seen: StackObservation,
): Promise<StackObservation> {
  const { daemon } = host;
  const { project, services, networks: used } = summary;
  const joining = new Set(seen.containers.filter(({ joins }) => joins?.length).map(({ id }) => id));
  const names = used.map(({ name }) => name);
  // An image's ID matters only to a service that has containers.
  const withImages = services.filter(
    ({ name, replicas }) => replicas === 0 || replicasOf(seen.containers, name).length > 0,
  );
  const [containers, networks, images, record] = await Promise.all([
    listProject(daemon.docker, project).then((all) => withJoins(daemon, all, ({ id }) => joining.has(id))),
    names.length > 0 ? listNetworks(daemon.docker, names) : new Map(),
    imageIdsOf(daemon.docker, withImages),
    host.record(),
  ]);
  const inventory = { ...seen.inventory, containers, networks, images };
  const owed = record.get("restarts", project) ?? {};
  const evidence = { ...seen.evidence, ...(await compareRunningImages(daemon.docker, services, containers, images)) };
  return { ...seen, inventory, containers, owed, evidence, effects: undefined, imagesAreReady: true };
}

async function imageIdsOf(docker: Docker, services: ServiceSummary[]): Promise<Map<string, string>> {
  const references = new Map(services.map(({ listedName, reference }) => [listedName, reference]));
  const found = [...references].map(async ([name, reference]) => {
    const image = await inspectImage(docker, reference);
    return image ? [[name, image.Id] as const] : [];
  });
  return new Map((await Promise.all(found)).flat());
}
