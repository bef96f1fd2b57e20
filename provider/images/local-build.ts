/** Builds a stack's images on this machine, for the host's platform, and sends them there. */

import pLimit from "p-limit";
import { type ComposeDocument, imageOf, literally, type Service } from "../compose/document";
import { buildImages } from "../compose/images";
import { readValues } from "../compose/render";
import type { RenderedStack } from "../compose/resolved";
import type { Daemon } from "../docker/daemon";
import { imageName } from "../docker/image-identity";
import type { Host } from "../host/host";
import { sizeOf } from "../system/changes";
import { digestOf } from "../system/digest";
import { kindOf, messageOf, rethrowAbout } from "../system/errors";
import { maskName } from "../system/masking";
import { during } from "../system/progress";
import { imagesNamedBy, runsOnTarget } from "./dockerfile";
import { localDaemonFor, platformOf, whyNotRunnable } from "./local-daemon";
import { sendImage } from "./send";

/** One image's base may be another's, under a name that the builds for two hosts share. */
const oneAtATime = pLimit(1);

/** The names on this machine of the images that a run has built, by a digest of what each is built from. */
export type LocalBuilds = Map<string, string>;

/** By service, why this machine cannot build its image for the host. It changes nothing. */
export async function findObstacles(
  host: Daemon,
  stack: RenderedStack,
  services: string[],
): Promise<Record<string, string>> {
  const usual = await usualPlatformOf(host, stack);
  const found = services.map(async (name) => {
    const { build = {}, platform = usual } = stack.rendering.written.services?.[name] ?? {};
    try {
      const local = await localDaemonFor(host);
      const obstacle = runsOnTarget(build) && (await whyNotRunnable(local, platform));
      return obstacle ? [[name, `cannot build ${name}: ${obstacle}`]] : [];
    } catch (error) {
      if (kindOf(error) === "interrupted") throw error;
      return [[name, messageOf(error)]];
    }
  });
  return Object.fromEntries((await Promise.all(found)).flat());
}

/** An image that this run has built for another host is only sent. */
export async function buildLocally(
  host: Host,
  stack: RenderedStack,
  services: string[],
  built: LocalBuilds,
): Promise<void> {
  const [local, usual] = await Promise.all([localDaemonFor(host.daemon), usualPlatformOf(host.daemon, stack)]);
  if (local.id === host.daemon.id) return buildImages(host.daemon, stack, services);
  const { written } = stack.rendering;
  const here = forThisMachine(written, usual, host.key);
  const changed = { ...stack, rendering: { ...stack.rendering, written: here } };
  const recipeOf = (name: string): string =>
    digestOf([written.name, name, [...basesOf(name, written), name].map((each) => here.services?.[each]?.build)]);
  await oneAtATime(async () => {
    const due = services.filter((name) => !built.has(recipeOf(name)));
    const bases = [...new Set(due.flatMap((name) => basesOf(name, written)))];
    const others = due.filter((name) => !bases.includes(name));
    for (const group of [...bases.map((name) => [name]), others].filter(({ length }) => length > 0))
      await local.watch(() => buildImages(local, changed, group));
    for (const name of due) built.set(recipeOf(name), here.services?.[name]?.image ?? "");
  });

  for (const [image, name] of new Map(services.map((each) => [imageOf(each, written), each]))) {
    const [localName = "", platform = usual] = [built.get(recipeOf(name)), here.services?.[name]?.platform];
    const names = [image, ...literally(written.services?.[name]?.build?.tags ?? [])];
    const sending = during(`sending ${maskName(image)}`, (setDetail) =>
      sendImage(local, host.daemon, { localName, names, platform }, setDetail),
    );
    const { sent, size } = await sending.catch(rethrowAbout(`cannot send ${maskName(image)} to the host`));
    host.say(`sent ${sizeOf(sent)} of the ${sizeOf(size)} of ${maskName(image)}`);
  }
}

/** What a service without a `platform` gets on the host. */
async function usualPlatformOf(host: Daemon, { source, rendering }: RenderedStack): Promise<string> {
  const values = await readValues(source, rendering.environment, ["DOCKER_DEFAULT_PLATFORM"]);
  return values.DOCKER_DEFAULT_PLATFORM || platformOf(host);
}

/**
 * Gives each build one platform, and a name of ours. Under its own name it would take the place of the image that the
 * same project runs on this machine. Only an image that another starts from needs that name too.
 */
function forThisMachine(document: ComposeDocument, usualPlatform: string, hostKey: string): ComposeDocument {
  const all = Object.entries(document.services ?? {});
  const bases = all.flatMap(([name]) => basesOf(name, document));
  const services = all.map(([name, service]): [string, Service] => {
    const { build, platform = usualPlatform } = service;
    if (!build) return [name, service];
    const words = `${document.name} ${name}`.toLowerCase().match(/[a-z0-9]+/g) ?? [];
    const image = `dockform-built/${words.join("-")}:${digestOf([hostKey, document.name, name]).slice(0, 12)}`;
    const tags = bases.includes(name) ? [imageOf(name, document)] : [];
    return [name, { ...service, image, platform, build: { ...build, platforms: [platform], tags } }];
  });
  return { ...document, services: Object.fromEntries(services) };
}

/** The services whose images this one's build names, lowest first. This machine may lack those, or have older ones. */
function basesOf(name: string, document: ComposeDocument, visited: string[] = []): string[] {
  const { services = {} } = document;
  const { build } = services[name] ?? {};
  const named = build ? imagesNamedBy(build).map(imageName) : [];
  const isBase = (other: string): boolean =>
    Boolean(services[other]?.build) && named.includes(imageName(imageOf(other, document)));
  const direct = Object.keys(services).filter((other) => ![name, ...visited].includes(other) && isBase(other));
  return direct.flatMap((other) => [...basesOf(other, document, [name, ...visited]), other]);
}
