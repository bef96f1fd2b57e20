/**
 * On a local daemon, services mount the checkout itself, so nothing is uploaded. This tells your edits there from what
 * the services write: a file is yours if git tracks it, if `mounts` says so, or if it has been replaced by another.
 */

import { statSync } from "node:fs";
import { bindsOf, type ComposeDocument } from "../compose/document";
import { fromRoot } from "../compose/placement";
import { digestOf } from "../system/digest";
import { kindOf as kindOfFailure } from "../system/errors";
import { isWithin } from "../system/text";
import { kindOf } from "./local-files";
import { settingFor } from "./rules";
import { type Checkout, withheldIn } from "./scan";
import { walk } from "./walk";

export interface WatchedMount {
  service: string;
  source: string;
  target: string;
  isWritable: boolean;
  /** The daemon creates a folder there when the service starts. */
  isMissing: boolean;
}

export interface WatchedTrait {
  service: string;
  trait: string;
  digest: string;
  /** For a file that is mounted by itself. `isInPlace` says that the digest does not show a write into the same file. */
  file?: { path: string; changedAt: number; isInPlace: boolean; isDeclared: boolean };
}

export function watchedMountsOf(document: ComposeDocument, folders: string[]): WatchedMount[] {
  return Object.entries(document.services ?? {}).flatMap(([service, definition]) =>
    bindsOf(definition, document)
      .filter(({ source }) => folders.some((folder) => isWithin(folder, source)))
      .map(({ source, target, read_only }) => ({
        service,
        source,
        target,
        isWritable: !read_only,
        isMissing: kindOf(source) === "missing",
      })),
  );
}

export async function watchedTraitsOf(mounts: WatchedMount[], checkout: Checkout): Promise<WatchedTrait[]> {
  const traits: WatchedTrait[] = [];
  for (const { service, source, target, isWritable } of mounts) {
    const kind = kindOf(source);
    if (kind === "missing") continue;
    traits.push({ service, trait: `file type at ${target}`, digest: digestOf(kind) });
    // The content of a single read-only file is among a service's traits in any case.
    if (kind === "file" && !isWritable) continue;
    const type = settingFor(checkout.rules, "type", source);
    const digest = await digestOfOwnFiles(source, checkout);
    if (kind === "folder") {
      if (digest) traits.push({ service, trait: `files in ${target}`, digest });
    } else if (type !== "data") {
      const { ino, ctimeMs: changedAt } = statSync(source);
      const file = {
        path: fromRoot(checkout.root, source),
        changedAt,
        isInPlace: !digest,
        isDeclared: type === "upload",
      };
      // A container cannot replace a file that it mounts by itself.
      const identity = digestOf(ino);
      traits.push({
        service,
        trait: digest ? `file ${target}` : `file at ${target}`,
        digest: digest ?? identity,
        file,
      });
    }
  }
  return traits;
}

/** Undefined if there are none, or if a service has made them its own, so that this user cannot read them. */
async function digestOfOwnFiles(mounted: string, checkout: Checkout): Promise<string | undefined> {
  const { root, rules, git } = checkout;
  const tracking = await git.trackingOf(mounted, root);
  const settings = { rules, tracking, needsTracking: () => true, isWithheld: withheldIn(mounted, checkout) };
  const found = await walk(mounted, settings).catch((error: unknown) =>
    kindOfFailure(error) === "input" ? undefined : Promise.reject(error),
  );
  // A file that is empty in git is there for a service to fill.
  const files = (found?.files ?? []).filter(
    ({ path }) => !tracking?.isEmptyInGit(path) || settingFor(rules, "type", path),
  );
  const contents = files.map(({ path, content }) => [path.slice(mounted.length), content]);
  return files.length > 0 ? digestOf(Object.fromEntries(contents)) : undefined;
}
