/** Compares the selected services' images with their registries, for all three `images` commands. It changes nothing. */
import type Docker from "dockerode";
import { gather, inputError, interrupted, maskName, messageOf } from "../../provider/basics";
import {
  type Container,
  compareImages,
  type Host,
  Hosts,
  inspectImage,
  isImageId,
  namesAnotherImage,
  parseReference,
  type Reference,
  registryFor,
  replicasOf,
} from "../../provider/command";
import type { DesiredStack, ServiceSummary } from "../../provider/projects";
import type { Model } from "../../sdk/manifest/model";
import type { TargetOptions } from "../options";
import { remark, warn } from "../output";
import { selectProject } from "../planning";
import { withStatus } from "../progress";
import { compile, hasShape, isVersion, newerByPattern, newerOfSameShape } from "./tags";

interface ImageUse {
  host: Host;
  stack: DesiredStack;
  service: ServiceSummary;
}

export interface ImageCheck extends ImageUse {
  image: Reference;
  /** Empty for an image that is given by its digest alone. */
  tag: string;
  /** The tag leads to another image in the registry than the one that runs, or that is pinned. */
  digestChanged: boolean;
  newerTags: string[];
  patternMatchesNothing?: boolean;
  /** The host lacks the image, or a container was made from another. */
  notApplied: boolean;
  error?: string;
}

export interface Checks {
  model: Model;
  /** By stack, and then by service. */
  rows: ImageCheck[];
}

export function nameOf({ stack, service }: ImageUse): string {
  return `${stack.key} ${service.name}`;
}

export async function checkImages(names: string[], options: TargetOptions): Promise<Checks> {
  const { model, selection, prepared } = selectProject(options);
  const stacks = [...(await prepared).stacks.values()];
  const everyService = stacks.flatMap(({ summary }) => summary.services);
  const known = new Set(everyService.map(({ name }) => name));
  const unknown = names.filter((name) => !known.has(name));
  const problem = `no selected stack has a service ${unknown.join(" or ")}. Known: ${[...known].sort().join(", ")}.`;
  if (unknown.length > 0 && unknown.length === names.length) throw inputError(problem);
  if (unknown.length > 0) warn([problem]);

  const hosts = new Hosts(remark);
  const contexts = model.contexts.filter(({ name }) => selection.hasContext(name));
  const checks = contexts.map(async ({ name: context, connection }) => {
    const host = await hosts.open(connection, model.identifier);
    const uses = stacks
      .filter((stack) => stack.context === context)
      .flatMap((stack) => stack.summary.services.map((service) => ({ host, stack, service })))
      .filter(
        ({ service }) =>
          (names.length === 0 || names.includes(service.name)) && comesFromRegistry(service, everyService),
      );
    return host.daemon.watch(() => Promise.all(uses.map(checkImage)));
  });
  const asking = (): Promise<ImageCheck[][]> => gather(checks);
  const rows = (await withStatus(() => "Asking the registries", asking)).flat();
  rows.sort((a, b) => a.stack.key.localeCompare(b.stack.key) || a.service.name.localeCompare(b.service.name));
  warn(rows.flatMap(warningsOf));
  return { model, rows };
}

function warningsOf(row: ImageCheck): string[] {
  const { tagPattern } = row.service;
  if (!tagPattern) return [];
  return [
    ...(row.patternMatchesNothing ? [`${nameOf(row)}: dockform.tag_pattern matches none of the registry's tags`] : []),
    ...(tagPattern.endsWith("$")
      ? []
      : [`${nameOf(row)}: dockform.tag_pattern does not end in "$", so longer tags match too`]),
    ...(isVersion(row.tag)
      ? []
      : [`${nameOf(row)}: the tag "${maskName(row.tag)}" is no version, so dockform.tag_pattern finds none newer`]),
  ];
}

/** An image that is built here, given by its ID or never pulled has no registry to ask. */
function comesFromRegistry({ reference, listedName, pullPolicy }: ServiceSummary, all: ServiceSummary[]): boolean {
  const isBuilt = all.some((other) => other.built && other.listedName === listedName);
  return !isBuilt && pullPolicy.whenMissing && !isImageId(reference);
}

async function checkImage(use: ImageUse): Promise<ImageCheck> {
  const { host, service, stack } = use;
  const image = parseReference(service.reference);
  const tag = image.tag ?? (image.digest ? "" : "latest");
  const { containers, images } = await host.observe();
  const replicas = replicasOf(
    containers.filter(({ project }) => project === stack.summary.project),
    service.name,
  );
  const notApplied =
    !images.has(service.listedName) || replicas.some((each) => namesAnotherImage(each.image, service.listedName));
  const result: ImageCheck = { ...use, image, tag, digestChanged: false, newerTags: [], notApplied };
  if (!tag) return result;
  try {
    const registry = registryFor(image, host.daemon);
    // The tags come first, since they show the way on from a tag that has left the registry.
    const { tagPattern } = service;
    const tags = tagPattern || hasShape(tag) ? await registry.tagsOf(image) : [];
    result.newerTags = tagPattern ? newerByPattern(tag, tags, tagPattern) : newerOfSameShape(tag, tags);
    result.patternMatchesNothing = tagPattern !== undefined && !tags.some(compile(tagPattern));
    const digest = await registry.digestOf(image, tag);
    result.digestChanged = image.digest ? image.digest !== digest : !(await hasDigest(use, replicas, digest));
  } catch (error) {
    interrupted.throwIfAborted();
    result.error = messageOf(error);
  }
  return result;
}

/** It judges the containers' images, and without containers the stored one. */
async function hasDigest({ host, service }: ImageUse, replicas: Container[], digest: string): Promise<boolean> {
  const { docker } = host.daemon;
  const isCurrent = (image?: Docker.ImageInspectInfo): boolean =>
    Boolean(image?.RepoDigests?.some((each) => each.endsWith(`@${digest}`)));
  const stored = await inspectImage(docker, service.reference);
  const own = replicas.filter((each) => !namesAnotherImage(each.image, service.listedName));
  if (own.length === 0) return isCurrent(stored);
  const verdicts = own.map(async (replica) =>
    stored && isCurrent(stored)
      ? (await compareImages(docker, replica, stored.Id)) === "same"
      : isCurrent(await inspectImage(docker, replica.imageId)),
  );
  return (await Promise.all(verdicts)).every(Boolean);
}
