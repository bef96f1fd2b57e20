/** Has Compose build and pull a stack's images. It gets only what the rendered stack says of those. */

import type { Daemon } from "../docker/daemon";
import { PullProgress } from "../docker/pull-progress";
import { listOf } from "../system/changes";
import { maskName } from "../system/masking";
import { during, reportOutput } from "../system/progress";
import { composeVersion, isOlder } from "./binary";
import type { ComposeDocument } from "./document";
import { buildStepIn, layerEventIn, PRINTS_JSON, withoutLayers } from "./progress";
import { succeeded } from "./rejection";
import { type RenderedStack, runResolved } from "./resolved";

/** In the containerd image store, the classic builder fails if any image is removed while it searches its cache. */
const CACHE_HAS_CHANGED = /unable to find image "sha256:/;
const ATTEMPTS = 3;

export async function buildImages(daemon: Daemon, stack: RenderedStack, services: string[]): Promise<void> {
  // An attestation holds the time of the build, so the same content would get a new ID, and older Composes go by that.
  const env = { BUILDX_NO_DEFAULT_ATTESTATIONS: "1" };
  const args = ["--progress=plain", "build", "--", ...services];
  await during(`building ${listOf(services)}`, async (setDetail) => {
    const onLine = (line: string): void => {
      const step = buildStepIn(line);
      if (step) setDetail(step);
      reportOutput(line);
    };
    for (let attempt = 1; ; attempt++) {
      const outcome = await runResolved(daemon, stack, imagesOf(stack), args, { env, onLine });
      if (outcome.ok || attempt === ATTEMPTS || !CACHE_HAS_CHANGED.test(outcome.stdout + outcome.stderr))
        return succeeded(outcome);
    }
  });
}

export async function pullImages(daemon: Daemon, stack: RenderedStack, services: string[]): Promise<void> {
  const images = new Set(services.map((name) => stack.rendering.document.services?.[name]?.image ?? name));
  const progress = isOlder(await composeVersion(), PRINTS_JSON) ? "plain" : "json";
  const layers = new PullProgress();
  const outcome = await during(`pulling ${maskName(listOf([...images], 3))}`, (setDetail) => {
    const onLine = (line: string): void => {
      const share = layers.add(layerEventIn(line));
      if (share) setDetail(share);
    };
    return runResolved(daemon, stack, imagesOf(stack), [`--progress=${progress}`, "pull", "--", ...services], {
      onLine,
    });
  });
  succeeded({ ...outcome, stdout: withoutLayers(outcome.stdout), stderr: withoutLayers(outcome.stderr) });
}

/** It is made from the written document, whose secrets are still this machine's files. */
function imagesOf({ rendering: { written } }: RenderedStack): ComposeDocument {
  const withImages = new Map(Object.entries(written.services ?? {}).filter(([, { image, build }]) => image || build));
  const services = [...withImages].map(([name, { image, build, platform, pull_policy, depends_on = {} }]) => {
    // The classic builder goes in this order, so one image may start from another's.
    const before = Object.keys(depends_on).filter((other) => withImages.has(other));
    return [name, { image, build, platform, pull_policy, depends_on: before }];
  });
  const uses = [...withImages.values()].flatMap(({ build }) => build?.secrets ?? []);
  const secrets = uses.map(({ source }) => [source, written.secrets?.[source]]);
  return { name: written.name, services: Object.fromEntries(services), secrets: Object.fromEntries(secrets) };
}
