/** Paths on a host. They have "/" between their names, and are in their plainest form. */

/** Holds the mirror of each identifier that has no `host_dir`. Only root can enter it. */
export const HOST_ROOT = "/var/lib/dockform";

/** The name of the folder that has an identifier's indexes and decrypted files. It lies beside what stacks mount. */
export function ownFolderIn(identifier: string): string {
  return `.dockform-${identifier}`;
}

/** The end of a message that suggests a folder. */
export function hostDirLine(owner: "stack" | "context" | `stack ${string}`, folder: string): string {
  return `under the ${owner} (hostDir in a typed manifest): host_dir: ${folder}`;
}

export function isAtOrBelow(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder === "/" ? folder : `${folder}/`);
}

/** The code that copies volumes takes a data folder too, with its path for a name. No volume's name has a "/". */
export function isDataFolder(volume: string): boolean {
  return volume.startsWith("/");
}

/** Services mount such a path to reach the system, and not to keep data. */
export function isSystemPath(path: string): boolean {
  return /^\/((proc|sys|dev|run|var\/run|lib\/modules)(\/.*)?|tmp|etc\/(localtime|timezone)|var\/lib\/docker(\/\w+)?)?$|\.sock$/.test(
    path,
  );
}
