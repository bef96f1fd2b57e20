import { dirname } from "node:path";
import { buildModel } from "./manifest/build";
import { findManifest, readManifest } from "./manifest/load";
import type { ContextSpec, Manifest, StackSpec } from "./manifest/types";
import { reportingFaults } from "./resources/child";

/** The folder of a loaded manifest. Spreading the object copies this too, so its paths keep their meaning. */
const BASE_DIR = Symbol.for("pulumi-dockform.baseDir");

/** Types a manifest that is kept in a file of its own. It returns its argument. */
export function defineManifest(manifest: Manifest): Manifest {
  return manifest;
}

/**
 * Reads a YAML manifest of any generation as a typed object, to add to and hand to `Dockform`. The object remembers
 * the file's folder, also through `{ ...manifest }`.
 *
 * @param path - A manifest, or its folder. Default: found in the program's folder.
 */
export function loadManifest(
  path?: string,
): Manifest & { contexts: Record<string, ContextSpec>; stacks: Record<string, StackSpec> } {
  return reportingFaults(() => {
    const file = findManifest(path);
    const { data, problems } = readManifest(file);
    buildModel(data, dirname(file), problems);
    return { stacks: {}, ...data, [BASE_DIR]: dirname(file) } as ReturnType<typeof loadManifest>;
  });
}

/** @internal */
export function baseDirOf(manifest: object): string | undefined {
  return (manifest as { [BASE_DIR]?: string })[BASE_DIR];
}
