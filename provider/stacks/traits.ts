/**
 * The traits of a service: a digest of each thing that it is made from, under the words that a plan uses for it. The
 * host's record holds them, so a trait's name and digest must stay the same from one release to the next.
 */

import {
  type Content,
  contentsUsedBy,
  escapeDollars,
  literal,
  networksOf,
  type Service,
  volumesOf,
} from "../compose/document";
import type { Rendering } from "../compose/render";
import { hashFile } from "../filesets/scan";
import { buildContextDigest } from "../images/build-context";
import { digestOf } from "../system/digest";
import { codeOf, inputError } from "../system/errors";
import { shownPath, statOfFile } from "../system/text";

/** Keys that say how a service is started or scaled, and not what its containers are. */
const NO_TRAIT = new Set(["depends_on", "profiles", "scale", "develop", "pull_policy", "attach"]);

export function isBuildTrait(trait: string): boolean {
  return trait.startsWith("build");
}

/** What a container mounts of the checkout. Unless the type changes, a restart is enough to see the new content. */
export function isFileTrait(trait: string): boolean {
  return /^files? /.test(trait);
}

/** Whether such a path is a file or a folder. A container cannot start again once that has changed. */
export function isFileTypeTrait(trait: string): boolean {
  return trait.startsWith("file type at ");
}

/** Whether the trait is a variable that the service names, and that nothing gives a value. */
export function isWithoutValue(trait: string, traits: Record<string, string>): boolean {
  return trait.startsWith("environment ") && traits[trait] === digestOf([null]);
}

/** `boundFiles` are the service's read-only files from the project. */
export function traitsOf(
  name: string,
  service: Service,
  rendering: Rendering,
  boundFiles: { source: string; target: string }[],
): Record<string, string> {
  const { document } = rendering;
  const { environment, build, deploy, ...plain } = service;
  const traits: Record<string, unknown> = Object.fromEntries(
    Object.entries(plain).filter(([key]) => !NO_TRAIT.has(key) && !key.startsWith("x-")),
  );
  traits.deploy = withoutEmpty({ ...deploy, replicas: undefined });
  for (const [variable, value] of Object.entries(environment ?? {})) traits[`environment ${variable}`] = [value];
  if (build) {
    traits["build settings"] = { ...build, context: undefined, dockerfile: undefined, additional_contexts: undefined };
    traits["build context"] = buildContextDigest(
      build,
      rendering.written.services?.[name] ?? service,
      rendering.written,
    );
  }
  for (const network of networksOf(service, document)) traits[`network ${network.name}`] = withoutEmpty(network);
  for (const volume of volumesOf(service, document)) traits[`volume ${volume.name}`] = true;
  for (const model of Object.keys(service.models ?? {})) traits[`model ${model}`] = document.models?.[model];
  for (const { kind, source, definition } of contentsUsedBy(service, document)) {
    traits[`${kind} ${source}`] = contentOf(definition, rendering);
  }
  for (const { source, target } of boundFiles) traits[`file ${target}`] = hashOf(source);

  const present = Object.entries(traits).filter(([, value]) => value !== undefined && value !== null);
  return Object.fromEntries(present.map(([trait, value]) => [trait, digestOf(value)]));
}

/** The traits whose variables a container has with another value. Its `environment` has entries such as `A=1`. */
export function variablesThatDiffer(traits: Record<string, string>, environment: string[]): string[] {
  return environment.flatMap((entry) => {
    const [name, ...rest] = entry.split("=");
    const [trait, value] = [`environment ${name}`, rest.join("=")];
    // The document doubles each dollar sign, and has null for a variable that is left to the image.
    const isSame = [escapeDollars(value), null].some((form) => digestOf([form]) === traits[trait]);
    return trait in traits && !isSame ? [trait] : [];
  });
}

/** When a regular file of this machine was last written, renamed or replaced. Undefined for anything else. */
export function changeTimeOf(path: string): number | undefined {
  return statOfFile(path)?.ctimeMs;
}

/** Whether the path means a file of this machine. One that we upload lies on the host, and so may any that is not here. */
export function isLocalFile(path: string, { placement }: Rendering): boolean {
  return Boolean(changeTimeOf(path)) && !placement?.mounts.some(({ onHost }) => onHost === path);
}

function contentOf(content: Content, rendering: Rendering): unknown {
  const { contentValues } = rendering;
  if (content.environment) return [content, contentValues[content.environment]];
  const path = content.file && literal(content.file);
  return path && isLocalFile(path, rendering) ? [content, hashOf(path)] : content;
}

function hashOf(path: string): string {
  try {
    return hashFile(path);
  } catch (error) {
    // A key that only the container's user may read is still mounted by the daemon.
    if (codeOf(error) === "EACCES") return `changed at ${changeTimeOf(path)}`;
    throw inputError(`cannot read ${shownPath(path)}`, error);
  }
}

/** Compose prints some absent blocks as `{}`, depending on their neighbours. */
function withoutEmpty(value: unknown): unknown {
  if (value === null || typeof value !== "object" || Array.isArray(value)) return value;
  const entries = Object.entries(value).map(([key, inner]) => [key, withoutEmpty(inner)]);
  const kept = entries.filter(([, inner]) => inner !== undefined);
  return kept.length > 0 ? Object.fromEntries(kept) : undefined;
}
