/** What a stack wants in its folder on the host. Paths are from `top`, unless they say otherwise. It is pure. */

import { posix } from "node:path";
import { fromRoot } from "../compose/placement";
import type { FolderEntry } from "../host/entries";
import { listOf } from "../system/changes";
import { digestOf, sha256 } from "../system/digest";
import { isAtOrBelow } from "../system/host-paths";
import { maskName } from "../system/masking";
import type { MountRule } from "../system/specs";
import { settingFor } from "./rules";

export interface SentFile {
  path: string;
  /** Its SHA-256, or what `contentOfLink` gives. */
  content: string;
  size: number;
  link?: string;
  isExecutable?: boolean;
  /** What `mounts` asks for. */
  mode?: number;
  isUntracked?: boolean;
  /** Git ignores it, so another checkout may lack it. */
  isIgnored?: boolean;
  /** In base64, for a file that is encrypted in the checkout. */
  plainText?: string;
}

export interface Mounted {
  path: string;
  /** What the checkout has there. */
  kind: "file" | "folder" | "missing";
  /** Some service mounts it so, or a folder above it. */
  isWritable: boolean;
  mustExist: boolean;
  /** For a decrypted file, the path of the encrypted one from the stack's root. */
  decryptedFrom?: string;
  /** For the `file` of a config or a secret, the path that its plain text has whenever it is encrypted. */
  plainTextAt?: string;
}

export interface DesiredMounts {
  identifier: string;
  project: string;
  /** The stack's root on this machine. */
  root: string;
  /** The absolute paths on the host of the folder that holds all, and of the one that stands for `root`. */
  top: string;
  folder: string;
  /** As in `HostPlace`. */
  leadsOutFrom?: string;
  /** The stack has a `host_dir` of its own. */
  isChosen: boolean;
  mounts: Mounted[];
  files: SentFile[];
  emptyFolders: string[];
  /** Only their owner may read these in the checkout. */
  private: string[];
  /** What the checkout has in the mounted paths, and we do not send. */
  leftOut: string[];
  rules: MountRule[];
}

export function contentOfLink(target: string): string {
  return `link ${sha256(target)}`;
}

export function onHost({ top }: Pick<DesiredMounts, "top">, path: string): string {
  return posix.join(top, path);
}

/** The host's folder from which the stack's Compose file leads to this absolute path. */
export function rootFor({ folder, leadsOutFrom = folder }: DesiredMounts, pathOnHost: string): string {
  return isAtOrBelow(folder, pathOnHost) ? folder : leadsOutFrom;
}

/** As the stack's Compose file would name it. */
export function asWritten(desired: DesiredMounts, path: string): string {
  const encrypted = desired.mounts.find((mount) => mount.path === path)?.decryptedFrom;
  const whole = onHost(desired, path);
  return encrypted ?? fromRoot(rootFor(desired, whole), whole);
}

export function listPaths(desired: DesiredMounts, paths: string[]): string {
  const most = 10;
  return listOf(
    paths.map((path, index) => (index < most ? maskName(asWritten(desired, path)) : path)),
    most,
  );
}

/** The innermost one. */
export function mountOf({ mounts }: DesiredMounts, path: string): Mounted | undefined {
  return mounts.findLast((mount) => isAtOrBelow(mount.path, path));
}

/** The mounts in which the host may come to have something that the checkout lacks. */
export function dataMountsOf({ mounts, rules }: DesiredMounts): Mounted[] {
  return mounts.filter(
    ({ path, kind, isWritable }) => isWritable || kind === "missing" || settingFor(rules, "type", path) === "data",
  );
}

/** Two checkouts of one commit agree on it. */
export function digestOfFiles({ files }: DesiredMounts): string {
  return digestOf(files.map(({ path, content, isExecutable }) => `${path}\0${content}${isExecutable ? "x" : ""}`));
}

export function folderEntryOf(desired: DesiredMounts): FolderEntry {
  const { top, folder, mounts } = desired;
  const paths = (some: Mounted[]): string[] => some.map(({ path }) => onHost(desired, path));
  return {
    path: folder,
    top,
    mounts: paths(mounts),
    writable: paths(mounts.filter(({ isWritable }) => isWritable)),
    data: paths(dataMountsOf(desired)),
    decrypted: paths(mounts.filter(({ decryptedFrom }) => decryptedFrom)),
  };
}
