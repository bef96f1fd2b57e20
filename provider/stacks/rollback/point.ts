/** Notes what a stack runs in the host's record before a deploy changes it, and drops that once it is not needed. */

import { settingsOf } from "../../containers/copies";
import { inspectAll, isSteady } from "../../containers/steady";
import { type Container, isActive, listNetworks, replicasOf } from "../../docker/inventory";
import { isOurs, SERVICE } from "../../docker/labels";
import { withContainerOwners } from "../../docker/owners";
import { reloadsOf } from "../../filesets/owed";
import { releaseOldFiles } from "../../filesets/undo";
import type { OldContainer, RollbackPoint, SavedContainer } from "../../host/entries";
import type { Host } from "../../host/host";
import { rejoinOf } from "../../networks/apply";
import { gather, kindOf, messageOf, tolerating } from "../../system/errors";
import type { SafetyPlace } from "../../volumes/snapshots/store";
import { isRecorded, markUnverified } from "../entry";
import type { StackPart } from "../part";
import { readCopiedFiles } from "./copied-files";
import { dropCopies } from "./data";
import { imageFromFilesOf } from "./kept-images";
import { isStillNeeded } from "./plan";
import { hasRun } from "./running-before";

/**
 * Undefined when there is nothing to go back to. What a killed run noted is older than what the host runs now, so it
 * stays, and only the services that it lacks are added.
 */
export async function prepareRollbackPoint(
  host: Host,
  part: StackPart,
  place: SafetyPlace,
): Promise<RollbackPoint | undefined> {
  const { desired, seen, plan } = part;
  const earlier = await stillNeeded(host, part, place);
  const touched = [...plan.steps, ...plan.dropped].flatMap(({ service }) => service ?? []);
  const services = [...new Set(touched)].filter((name) => !earlier?.services.includes(name));
  if (!earlier && services.length === 0) return undefined;

  const own = services
    .flatMap((name) => replicasOf(seen.containers, name))
    .filter((each) => !plan.leftovers.includes(each));
  const others = outsidersOf(host, part, own).filter(({ id }) => !earlier?.containers.some((old) => old.id === id));
  const saved = await Promise.all([...own, ...others].map((container) => saveContainer(host, part, container)));
  const containers = saved.flatMap((each) => each ?? []);
  if (!earlier && !hasWorkingVersion(part, containers)) return undefined;

  const entry = earlier ? earlier.entry : seen.entry;
  const changing = desired.summary.services.filter(({ name }) => touched.includes(name));
  const added = desired.summary.networks.filter(
    ({ name, external }) => !external && !seen.inventory.networks.has(name),
  );
  return {
    savedAt: Date.now(),
    savedVolumes: [],
    ...earlier,
    phase: "deploying",
    entry: entry && markUnverified(entry, changing),
    services: [...(earlier?.services ?? []), ...services],
    containers: [...(earlier?.containers ?? []), ...containers],
    networks: [...(earlier?.networks ?? []), ...(await networksRemovedBy(host, part, earlier))],
    addedNetworks: [...new Set([...(earlier?.addedNetworks ?? []), ...added.map(({ name }) => name)])],
  };
}

/** Drops all that is kept for the project's rollback. The record's entries are set at once, so that they share a write. */
export async function dropRollbackPoint(
  host: Host,
  project: string,
  place: SafetyPlace,
  copiedNow: string[] = [],
): Promise<void> {
  await gather([dropCopies(host, project, place, copiedNow), releaseOldFiles(host, project)]);
}

async function stillNeeded(
  host: Host,
  { desired, seen }: StackPart,
  place: SafetyPlace,
): Promise<RollbackPoint | undefined> {
  const { project } = desired.summary;
  const point = (await host.record()).get("rollbacks", project);
  if (!point || isStillNeeded(point, await inspectAll(host.daemon.docker, seen.containers), Date.now())) return point;
  await dropCopies(host, project, place);
  return undefined;
}

/** Containers of other stacks that give a port or a name up to this one, or that have joined one of its containers. */
function outsidersOf(host: Host, { desired, seen, handovers }: StackPart, own: Container[]): Container[] {
  const outside = seen.inventory.containers.filter((each) => each.project !== desired.summary.project);
  const reached = new Set(own);
  for (const { id } of reached) {
    const followers = outside.filter(
      (each) => isOurs(each, host.identifier) && each.joins?.some(({ ownerId }) => ownerId === id),
    );
    for (const follower of followers) reached.add(follower);
  }
  return outside.filter((each) => reached.has(each) || handovers.some(({ container }) => container?.id === each.id));
}

async function saveContainer(host: Host, part: StackPart, seen: Container): Promise<OldContainer | undefined> {
  const { project = "", service = "" } = seen;
  const container = host.daemon.docker.getContainer(seen.id);
  const details = await tolerating([404], container.inspect());
  if (!details) return undefined;
  const record = await host.record();
  const entry = record.get("stacks", project);
  const need = record.get("restarts", project)?.[seen.id];
  const isOutside = project !== part.desired.summary.project;

  const mayBeRemoved = isOutside ? Boolean(seen.joins?.length) : mayRemove(part, seen);
  const wanted = isOutside ? undefined : part.desired.summary.services.find(({ name }) => name === service);
  const known = isRecorded([seen], entry?.services[service]) ? entry?.services[service]?.copiedFiles : undefined;
  const likely = wanted?.copiedFiles.map(({ target }) => target) ?? [];
  // A container whose mounts are broken cannot be read, and this deploy may be what mends it.
  const goOnWithout = (error: unknown): [] => {
    if (kindOf(error) !== "tool") throw error;
    if (isActive(seen)) host.warn(`a rollback may lack the configs and secrets of ${seen.name}: ${messageOf(error)}`);
    return [];
  };
  const files = mayBeRemoved ? await readCopiedFiles(container, details, { known, likely }).catch(goOnWithout) : [];
  const settings = settingsOf(details);
  return {
    ...settings,
    imageId: mayBeRemoved ? await imageToGoBackTo(host, part, settings) : settings.imageId,
    files: await withContainerOwners(host.daemon, files),
    // What a failed deploy left crashing is nothing to go back to.
    ran: hasRun(seen, part.seen) && (!entry?.unsettled.includes(service) || isSteady(details)),
    // A cold sync has started it with the new files already.
    startedAt: need === "wait" ? "" : details.State.StartedAt,
    reloads: reloadsOf(need),
    isOutside,
  };
}

/** A build by someone else may have deleted the container's own image. */
async function imageToGoBackTo(host: Host, { seen }: StackPart, saved: SavedContainer): Promise<string> {
  const { sameImages, withoutImage } = seen.evidence;
  if (!withoutImage.includes(saved.id)) return sameImages[saved.id] ?? saved.imageId;
  return imageFromFilesOf(host, saved).catch((error: unknown) => {
    host.daemon.signal.throwIfAborted();
    host.warn(
      `${saved.name} cannot be rolled back: its image was deleted, and its files cannot be copied (${messageOf(error)})`,
    );
    return saved.imageId;
  });
}

function mayRemove({ plan }: StackPart, container: Container): boolean {
  const isReplaced = plan.steps.some(({ service, verb }) => service === container.service && verb === "recreate");
  return isReplaced || plan.dropped.includes(container) || plan.surplus.includes(container);
}

/** A deploy that only finishes or repairs a failed first one has none. */
function hasWorkingVersion({ seen, plan }: StackPart, containers: OldContainer[]): boolean {
  const isOnlyWatched = ({ id, config }: OldContainer): boolean =>
    !seen.owed[id] && plan.steps.some(({ service, verb }) => service === config.Labels[SERVICE] && verb === "wait for");
  const isSettled = !seen.entry?.unsettled.length && seen.containers.some((each) => !each.oneOff && hasRun(each, seen));
  return isSettled || containers.some((old) => old.ran && (old.isOutside || !isOnlyWatched(old)));
}

async function networksRemovedBy(
  { daemon: { docker } }: Host,
  { plan, handovers }: StackPart,
  earlier?: RollbackPoint,
): Promise<RollbackPoint["networks"]> {
  const names = [...plan.networks, ...handovers.flatMap(({ network }) => network?.name ?? [])].filter(
    (name) => !earlier?.networks.some(({ previous }) => previous.name === name),
  );
  const live = names.length > 0 ? [...(await listNetworks(docker, names)).values()] : [];
  return Promise.all(live.filter(({ name }) => names.includes(name)).map((network) => rejoinOf(docker, network)));
}
