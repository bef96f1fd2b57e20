/** Checks the images of the selected services, for all three `images` commands. */

import type { Reference } from "../../provider/docker/image-identity";
import type { Host } from "../../provider/host/host";
import { Hosts } from "../../provider/host/hosts";
import type { DesiredStack, ServiceSummary } from "../../provider/stacks/summary";
import { gather, inputError } from "../../provider/system/errors";
import { maskName } from "../../provider/system/masking";
import type { Model } from "../../sdk/manifest/model";
import type { TargetOptions } from "../options";
import { remark, warn } from "../output";
import { selectProject } from "../planning";
import { withStatus } from "../progress";
import { comesFromRegistry, ImageChecker } from "./check";
import { isVersion } from "./tags";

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
  checker: ImageChecker;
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
  const checker = new ImageChecker();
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
    return host.daemon.watch(() => Promise.all(uses.map((use) => checker.check(use))));
  });
  const rows = (
    await withStatus(
      () => "Asking the registries",
      () => gather(checks),
    )
  ).flat();
  rows.sort((a, b) => a.stack.key.localeCompare(b.stack.key) || a.service.name.localeCompare(b.service.name));
  warn(rows.flatMap(warningsOf));
  return { model, checker, rows };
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
