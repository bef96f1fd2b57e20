/** Compares one service with its containers, and gives the step that it needs for its own sake. It is pure. */

import { isOurFileList } from "../compose/invocation";
import { standsForFinishedJob } from "../containers/recorded-rules";
import { namesAnotherImage } from "../docker/image-identity";
import { type Container, isActive, isCopyOnNewerImage } from "../docker/inventory";
import { CONFIG_FILES, isOurs } from "../docker/labels";
import { reloadsOf } from "../filesets/owed";
import { count, listOf } from "../system/changes";
import { maskName } from "../system/masking";
import { hasGivenUpName } from "./handover";
import { isBroken, isHalfReplaced, isLeftover } from "./leftovers";
import type { OwnerChange, StackObservation } from "./observation";
import type { Step } from "./steps";
import type { ServiceSummary } from "./summary";
import { isBuildTrait, isFileTrait, isFileTypeTrait, isWithoutValue } from "./traits";
import { isUnknownTrait, isWhollyUnknown } from "./unknown";

/** One service, with what the host has of it. */
export interface Comparison {
  service: ServiceSummary;
  replicas: Container[];
  /** The record describes these very containers. */
  recorded: boolean;
  changed: string[];
  seen: StackObservation;
}

export function planService(comparison: Comparison, networkChanges: Map<string, string>): Step | undefined {
  const { service, replicas } = comparison;
  const image = planImage(comparison, networkChanges);
  const step = (verb: Step["verb"], reasons: string[]): Step => ({ ...image, service: service.name, verb, reasons });
  if (isWhollyUnknown(service) && replicas.length > 0) return undefined;
  if (service.replicas === 0) return planWithoutReplicas(comparison, step, image);
  if (replicas.length === 0) return step("create", []);

  const reasons = reasonsToRecreate(comparison, networkChanges, image.reasons.length > 0);
  // A replacement that a killed run left beside its original is not one more replica.
  const counted = replicas.filter((replica) => isBroken(replica) || !isLeftover(replica, replicas));
  const scaling = counted.length === service.replicas ? [] : [describeScaling({ ...comparison, replicas: counted })];
  if (reasons.length > 0) return step("recreate", [...reasons, ...image.reasons, ...scaling]);
  const inPlace = planInPlace(comparison);
  if (image.reasons.length === 0) return inPlace;
  return inPlace && (!inPlace.forFileset || inPlace.restarts)
    ? step("recreate", [...image.reasons, ...inPlace.reasons])
    : { ...step("recreate", image.reasons), ifImageChanges: true };
}

function planWithoutReplicas(
  comparison: Comparison,
  step: (verb: Step["verb"], reasons: string[]) => Step,
  image: Pick<Step, "reasons">,
): Step | undefined {
  const { service, replicas, changed, seen } = comparison;
  const isNew = !seen.entry?.services[service.name] || seen.entry.unsettled.includes(service.name);
  if (replicas.length > 0) return step("scale", [describeScaling(comparison)]);
  if (service.provided && changed.length > 0) return step("run", ["its provider's settings changed"]);
  if (service.provided && isNew) return step("run", ["its provider has yet to set it up"]);
  if (image.reasons.length > 0) return step("build", image.reasons);
  const isMissing = service.built && !seen.inventory.images.has(service.listedName);
  return isMissing ? step("build", ["the host lacks its image"]) : undefined;
}

/** Why the image is built or pulled again. One that the host lacks is fetched in any case, when a container needs it. */
function planImage(
  comparison: Comparison,
  networkChanges: Map<string, string>,
): Pick<Step, "reasons" | "build" | "pull"> {
  const { service, changed, seen } = comparison;
  if (seen.imagesAreReady) return { reasons: [] };
  const reasons = changed.filter(isBuildTrait).map((trait) => `${trait} changed`);
  // Without a record, an image of that name may have been built from anything.
  const isUnknown = service.built && !seen.entry?.services[service.name];
  if (isUnknown && seen.inventory.images.has(service.listedName) && !isTakenOver(comparison, networkChanges)) {
    reasons.push("the host has no record of what its image was built from");
  }
  const build = reasons.length > 0;
  const pull = !build && service.replicas > 0 && seen.evidence.newerInRegistry.includes(service.listedName);
  const builder = seen.effects?.rebuiltBy[service.listedName];
  if (builder && service.replicas > 0) reasons.push(`${builder} rebuilds its image`);
  return { build, pull, reasons: pull ? [`the registry has a newer image ${service.image}`] : reasons };
}

/** With `isImageFetched`, a build or a pull comes first, so the image that the tag has now is no reason. */
function reasonsToRecreate(
  comparison: Comparison,
  networkChanges: Map<string, string>,
  isImageFetched: boolean,
): string[] {
  const { service, replicas, changed, seen } = comparison;
  const networks = service.networks.filter((name) => networkChanges.has(name));
  const traits = changed.filter(
    (trait) =>
      isFileTypeTrait(trait) ||
      (!isBuildTrait(trait) && !isFileTrait(trait) && !networks.some((name) => trait === `network ${name}`)),
  );
  const reasons = [
    ...(comparison.recorded ? describeTraits(traits, comparison) : reasonsWithoutRecord(comparison)),
    ...networks.map((name) => `network ${name} ${networkChanges.get(name)}`),
  ];
  const imageId = seen.inventory.images.get(service.listedName);
  // An image that the host lacks so far can only be told from the running one by its name.
  const hasOtherImage = imageId
    ? replicas.some((replica) => ![replica.imageId, seen.evidence.sameImages[replica.id]].includes(imageId))
    : reasons.length > 0 && !comparison.recorded && formerImage(comparison);
  if (!changed.includes("image") && !isUnknownTrait(service, "image") && hasOtherImage) {
    const former = formerImage(comparison);
    if (former) reasons.push(`image ${former} -> ${service.image}`);
    else if (!isImageFetched) reasons.push(`the host has a newer image ${service.image}`);
  }
  if (reasons.length > 0) return reasons;
  if (replicas.some(({ id }) => seen.owed[id] === "recreate")) return ["a file that it mounts is new or has gone"];
  if (seen.isReplaced) return ["Pulumi replaces the stack"];
  const isUnsettled = seen.entry?.unsettled.includes(service.name) ?? false;
  if (replicas.some((replica) => isHalfReplaced(replica, seen.containers, isUnsettled) || hasGivenUpName(replica)))
    return ["its last recreation was cut short"];
  const broken = replicas.filter(isBroken).map(({ name }) => `${name} was only partly removed`);
  return [...broken, ...lostNetworks(comparison), ...lostOwners(comparison, "replaced")];
}

function formerImage({ service, replicas }: Comparison): string | undefined {
  const other = replicas.find(({ image }) => namesAnotherImage(image, service.listedName));
  return other && maskName(other.image);
}

function describeTraits(traits: string[], { service, seen }: Comparison): string[] {
  const recorded = seen.entry?.services[service.name];
  const image = traits.includes("image") ? [`image ${recorded?.image} -> ${service.image}`] : [];
  const others = traits
    .filter((trait) => trait !== "image")
    .map((trait) => {
      if (!(trait in service.traits)) return `${trait} removed`;
      if (!recorded || !(trait in recorded.parts)) return `${trait} added`;
      return `${trait} ${isWithoutValue(trait, service.traits) ? "loses its value" : "changed"}`;
    });
  return [...image, ...(others.length > 0 ? [listOf(others, 8)] : [])];
}

function reasonsWithoutRecord({ service, replicas, seen }: Comparison): string[] {
  const variables = (seen.evidence.otherVariables[service.name] ?? []).filter(
    (trait) => !isUnknownTrait(service, trait),
  );
  const differences = variables.map((trait) => `${trait} changed`);
  const known = differences.length > 0 ? [listOf(differences, 8)] : [];
  if (replicas.some((replica) => !isOurs(replica, seen.identifier))) return ["it lacks the identifier label", ...known];
  // Compose has judged a stand-in, and not the value that is to come.
  if (service.waitsFor) return known;
  // Compose's hash, which judges an updater's copy, does not cover the names of volumes.
  const lacksVolume = replicas
    .filter(isCopyOnNewerImage)
    .some(({ volumes }) => service.volumes.some((name) => !volumes.includes(name)));
  if (lacksVolume || seen.evidence.outdated.includes(service.name))
    return ["its container was made from other settings", ...known];
  return (seen.evidence.staleCopies[service.name] ?? []).map((trait) => `${trait} changed`);
}

function lostNetworks({ service, replicas, seen }: Comparison): string[] {
  const isLost = (name: string, container: Container): boolean => {
    const live = seen.inventory.networks.get(name);
    const attached = container.networks[name];
    return !live || attached === undefined || (attached !== "" && attached !== live.id);
  };
  return service.networks
    .filter((name) => replicas.some((replica) => isLost(name, replica)))
    .map((name) => `it has lost network ${name}`);
}

/** Judged from what the containers have really joined: an owner that has changed already, or that this run changes. */
function lostOwners({ replicas, seen }: Comparison, change: OwnerChange["change"]): string[] {
  const reasons = replicas.flatMap(({ id, joins = [] }) => [
    ...joins.filter(({ lost }) => lost === change).map(({ owner }) => `it joined ${owner}, which was ${change}`),
    ...(seen.effects?.ownerChanges[id] ?? [])
      .filter((each) => each.change === change)
      .map(({ owner }) => `it joins ${owner}, which is ${change}`),
  ]);
  return [...new Set(reasons)];
}

/** The step for a service whose containers can stay. */
function planInPlace(comparison: Comparison): Step | undefined {
  const { service, replicas, seen } = comparison;
  const isUnsettled = seen.entry?.unsettled.includes(service.name) ?? false;
  const isOwed = replicas.some((replica) => isActive(replica) && seen.owed[replica.id] === "restart");
  const ownReasons = replicas.some(isActive) ? reasonsToRestart(comparison, isUnsettled) : [];
  const restartReasons = [...ownReasons, ...(isOwed ? ["its files changed"] : [])];
  const step = (verb: Step["verb"], ...reasons: string[]): Step => ({
    service: service.name,
    verb,
    reasons: [...reasons, ...restartReasons],
    restarts: restartReasons.length > 0,
  });

  const stopped = replicas.filter((replica) => !isActive(replica) && !hasFinished(replica, comparison));
  const paused = replicas.filter(({ state }) => state === "paused");
  if (replicas.length !== service.replicas) return step("scale", describeScaling(comparison));
  if (stopped.length > 0) return step("start", ...stopped.map(whyStopped));
  if (paused.length > 0) return step("unpause", ...paused.map(({ name }) => `${name} is paused`));
  if (restartReasons.length > 0) return { ...step("restart"), forFileset: ownReasons.length === 0 };

  const files = changedFiles(comparison);
  if (files.length > 0) return step("run", ...files);
  if (replicas.some(({ id }) => reloadsOf(seen.owed[id]).length > 0))
    return { ...step("reload", "its files changed"), forFileset: true };
  if (replicas.some(({ id }) => seen.owed[id])) return { ...step("wait for", "its files changed"), forFileset: true };
  return isUnsettled ? step("wait for", "the last run did not see it come up") : undefined;
}

function reasonsToRestart(comparison: Comparison, isUnsettled: boolean): string[] {
  const hooksInDoubt = isUnsettled && comparison.service.rules.hooks.postStart?.length;
  return [
    ...changedFiles(comparison),
    ...lostOwners(comparison, "restarted"),
    ...(hooksInDoubt ? ["the last run did not see its hooks succeed"] : []),
  ];
}

function changedFiles({ service, recorded, changed, seen }: Comparison): string[] {
  return [
    ...(recorded ? changed.filter(isFileTrait) : []).map((trait) => `${trait} changed`),
    ...(seen.evidence.newerFiles[service.name] ?? []).map((trait) => `${trait} changed after it started`),
  ];
}

/** Whether a container is a job that has done its work. Without evidence of that, it is started, as Compose would. */
export function hasFinished(container: Container, { service, recorded, seen }: Comparison): boolean {
  const { id, exitCode } = container;
  if (seen.owed[id] === "restart" || seen.owed[id] === "recreate") return false;
  if (exitCode !== 0) return standsForFinishedJob(container, seen.entry);
  if (service.role === "job" || (recorded && seen.entry?.services[service.name]?.finished)) return true;
  return seen.evidence.endedByThemselves.includes(id);
}

function describeScaling({ service, replicas }: Comparison): string {
  return `${replicas.length} -> ${count(service.replicas, "replica")}`;
}

function whyStopped({ name, state, exitCode }: Container): string {
  return `${name} ${state === "created" ? "was never started" : `is stopped (exit code ${exitCode ?? "unknown"})`}`;
}

/** Whether the Go CLI made the service's containers, and they can run on. A build might then restart them. */
function isTakenOver(comparison: Comparison, networkChanges: Map<string, string>): boolean {
  const isMadeByUs = comparison.replicas.every(({ labels }) => isOurFileList(labels[CONFIG_FILES] ?? ""));
  return !isMadeByUs && reasonsToRecreate(comparison, networkChanges, false).length === 0;
}
