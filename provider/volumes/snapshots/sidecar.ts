import { existsSync } from "node:fs";
import type { Volume } from "../../docker/inventory";
import { sha256 } from "../../system/digest";
import { messageOf } from "../../system/errors";
import { readBytes, shownPath } from "../../system/text";

/** `final` and `safety` snapshots are taken before data is removed, and retention spares them. */
export type SnapshotKind = "regular" | "final" | "safety";

/** The `format` of an archive that GNU tar has written, with extended attributes and holes. */
export const BY_GNU_TAR = 3;

/** The Go CLI's JSON file beside each archive, with fields of our own from `kind` on. */
export interface Sidecar {
  dockform_version: string;
  created_at: string;
  volume_name: string;
  spec_hash: string;
  driver: string;
  driver_opts: Record<string, string>;
  labels: Record<string, string | undefined>;
  uncompressed_bytes: number;
  file_count: number;
  checksum: { algo: "sha256"; tar_zst: string };
  notes?: string;
  kind?: SnapshotKind;
  /** The context that it was taken in, if one was named, and the ID of that daemon. */
  context?: string;
  daemon?: string;
  /** From 2 on, owners are those that containers see. Before, a daemon with `userns-remap` gave the host's. */
  format?: number;
  /** No file changed while the volume was copied. Missing where that is not known. */
  consistent?: boolean;
  /** The containers that could write meanwhile, unless it is consistent. */
  writers?: string[];
  /** The volume was half restored when it was taken. */
  partial?: true;
}

/** A sidecar that is damaged has only `damage`, which says so and gives the way out. */
export type FoundSidecar = Partial<Sidecar> & { damage?: string };

export function specHash({ driver, options, labels }: Volume): string {
  const pairs = (map: Record<string, string | undefined>): string =>
    Object.keys(map)
      .sort()
      .map((key) => `${key}=${map[key]}`)
      .join(";");
  return sha256(`driver=${driver}|opts=${pairs(options)}|labels=${pairs(labels)}`).slice(0, 8);
}

export function sidecarPath(archive: string): string {
  return archive.replace(/\.tar(\.zst)?$/, ".json");
}

/** A sidecar is optional. */
export function readSidecar(archive: string): FoundSidecar | undefined {
  // The Go CLI writes X.json, but looks for X.tar.json, so people have renamed theirs.
  const path = [sidecarPath(archive), archive.replace(/(\.zst)?$/, ".json")].find(existsSync);
  if (!path) return undefined;
  let reason = "it is not a sidecar's JSON";
  try {
    const sidecar = JSON.parse(readBytes(path).toString()) as FoundSidecar | null;
    if (sidecar?.constructor === Object && (!("checksum" in sidecar) || sidecar.checksum?.tar_zst)) return sidecar;
  } catch (error) {
    if (!(error instanceof SyntaxError)) reason = messageOf(error);
  }
  const advice = "Put back a good copy, name another snapshot, or delete that file to use this one without a checksum.";
  return { damage: `the sidecar ${shownPath(path)} is damaged: ${reason}. ${advice}` };
}
