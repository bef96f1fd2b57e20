/** Gives each path of the project that a stack mounts its place on the host, and puts that into the document. */

import { posix, relative, sep } from "node:path";
import { decryptWhole } from "../secrets/whole-file";
import { gather, inputError } from "../system/errors";
import { HOST_ROOT, hostDirLine, isAtOrBelow, ownFolderIn } from "../system/host-paths";
import { maskName } from "../system/masking";
import type { Environment } from "../system/programs";
import type { HostPlace, StackSource } from "../system/specs";
import { isWithin, shownPath, statOfFile } from "../system/text";
import type { ComposeDocument } from "./document";
import { type MountedPath, mountedPaths } from "./mounted-paths";
import { type Meaning, meaningsOf } from "./project-paths";

/** A mount whose files we bring to the host. */
export interface PlacedMount extends Pick<MountedPath, "service" | "isWritable" | "mustExist"> {
  local: string;
  onHost: string;
  /** What an encrypted file holds. */
  plainText?: Buffer;
  /** For the `file` of a config or a secret, where the host has its plain text whenever it is encrypted. */
  plainTextAt?: string;
}

export interface Placement {
  /** A folder of the host that holds all the mounted paths, and that none of them is. */
  top: string;
  mounts: PlacedMount[];
}

/** Changes `document`. A daemon on a local socket goes on mounting the checkout, and gets only the decrypted files. */
export async function placeMounts(
  source: StackSource,
  document: ComposeDocument,
  environment: Environment,
): Promise<{ placement?: Placement; warnings: string[] }> {
  const { place } = source;
  const folders = [source.root, place?.manifestDir ?? source.root];
  const meanings = place?.isRemote ? await meaningsOf(source, document, environment, folders) : undefined;
  const all = await gather(
    mountedPaths(document).map(async (mount) => {
      const meaning: Meaning = meanings?.get(mount.id) ?? { inProject: mount.path };
      const { inProject: local } = meaning;
      const kind = mount.content?.split(" ")[0];
      const plainText = kind && local ? await decryptWhole(local, source.sops, kind === "secret") : undefined;
      return { mount, ...meaning, plainText };
    }),
  );
  if (!place) return { warnings: [] };

  for (const { mount, inHome } of all) if (inHome !== undefined) mount.replace(pathInHome(mount, inHome, place));
  const ours = all.flatMap(({ mount, inProject: local, plainText }) =>
    local && (place.isRemote || plainText) ? { mount, local, plainText } : [],
  );
  const mirrored = ours.map((each) => (each.plainText ? undefined : pathOnHost(each.local, source.root, place)));
  const top = topOf(
    place,
    mirrored.filter((path) => path !== undefined),
  );
  const decrypted = posix.join(top, ownFolderIn(place.identifier), document.name);
  const mounts = ours.map(({ mount, local, plainText }, index): PlacedMount => {
    const plainTextAt = mount.content && posix.join(decrypted, mount.content.replace(" ", "-"));
    const onHost = mirrored[index] ?? (plainTextAt as string);
    const { service, isWritable, mustExist, replace } = mount;
    replace(onHost);
    return { service, isWritable, mustExist, local, onHost, plainText, plainTextAt };
  });

  // People name a secret that lies outside the project by its absolute path, and expect it to be sent.
  const looksLocal = ({ path, content }: MountedPath): boolean =>
    Boolean(statOfFile(path) && (content || folders.some((each) => each !== sep && isWithin(each, path))));
  const warnings = all
    .filter(({ mount, inProject, inHome }) => !inProject && inHome === undefined && looksLocal(mount))
    .map(
      ({ mount }) =>
        `${maskName(mount.path)} is an absolute path, so it means the server's file. Only a relative one is uploaded.`,
    );
  return { placement: mounts.length > 0 ? { top, mounts } : undefined, warnings: [...new Set(warnings)] };
}

/** A path of this machine as a Compose file in `root` would name it. */
export function fromRoot(root: string, path: string): string {
  const near = relative(root, path).split(sep).join("/");
  return /^\.\.($|\/)/.test(near) ? near : near ? `./${near}` : ".";
}

/** The host's folder that a path from the stack's root starts at. */
export function startOf(near: string, { folder, leadsOutFrom = folder }: HostPlace): string {
  return near.startsWith("..") ? leadsOutFrom : folder;
}

function pathOnHost(local: string, root: string, place: HostPlace): string {
  const near = fromRoot(root, local);
  const [folder, { limit }] = [startOf(near, place), place];
  const path = posix.join(folder, near);
  const climbs = near.split("/").filter((name) => name === "..").length;
  const leavesDisk = path === "/" || climbs > folder.split("/").length - 1;
  if (!leavesDisk && (!limit || isAtOrBelow(limit, path))) return path;
  throw inputError(
    `it mounts ${maskName(near)}, which on the host would lie outside ${leavesDisk ? "every folder" : limit}. ` +
      `Say where ${shownPath(root)} lies on the host, with a line such as this ${hostDirLine("stack", `/srv${"/folder".repeat(climbs)}`)}`,
  );
}

/** Asking the server would give two colleagues two different folders. */
function pathInHome({ service }: MountedPath, rest: string, { home }: HostPlace): string {
  if (home) return posix.resolve(home, `.${rest}`);
  throw inputError(
    `service ${service} mounts ${maskName(`~${rest}`)}. Say which folder of the host "~" is, with a line such as this under the context: home: /home/deploy`,
  );
}

function topOf({ base }: HostPlace, paths: string[]): string {
  let top = isAtOrBelow(HOST_ROOT, base) ? HOST_ROOT : base;
  while (paths.some((path) => path === top || !isAtOrBelow(top, path))) top = posix.dirname(top);
  return top;
}
