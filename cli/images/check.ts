/** Compares a service's image with its registry. It changes nothing. */

import type Docker from "dockerode";
import type { Daemon } from "../../provider/docker/daemon";
import {
  compareImages,
  inspectImage,
  isImageId,
  namesAnotherImage,
  parseReference,
  type Reference,
} from "../../provider/docker/image-identity";
import { type Container, replicasOf } from "../../provider/docker/inventory";
import type { Host } from "../../provider/host/host";
import type { DesiredStack, ServiceSummary } from "../../provider/stacks/summary";
import { DockformError, messageOf } from "../../provider/system/errors";
import { interrupted } from "../../provider/system/interrupt";
import { getOrCreate } from "../../provider/system/maps";
import { Registry } from "./registry";
import { compile, hasShape, newerByPattern, newerOfSameShape } from "./tags";

export interface ImageUse {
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

const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])(:\d+)?$/;

/** An image that is built here, given by its ID or never pulled has no registry to ask. */
export function comesFromRegistry(
  { reference, listedName, pullPolicy }: ServiceSummary,
  all: ServiceSummary[],
): boolean {
  const isBuilt = all.some((other) => other.built && other.listedName === listedName);
  return !isBuilt && pullPolicy.whenMissing && !isImageId(reference);
}

export class ImageChecker {
  private readonly registries = new Map<string, Registry>();

  async check(use: ImageUse): Promise<ImageCheck> {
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
      const registry = this.registryFor(image, host.daemon);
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

  registryFor({ registry }: Reference, daemon: Daemon): Registry {
    const isLoopback = LOOPBACK.test(registry);
    if (isLoopback && daemon.isRemote) {
      throw new DockformError("tool", `${registry} is on the host's own loopback, which this machine cannot reach`);
    }
    const mayLackTls = isLoopback || daemon.insecureRegistries.includes(registry);
    return getOrCreate(this.registries, `${registry} ${mayLackTls}`, () => new Registry(registry, mayLackTls));
  }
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
