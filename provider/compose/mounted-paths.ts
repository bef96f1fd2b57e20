/** Lists every place at which a Compose document names a path that the daemon mounts. */

import { bindsOf, type ComposeDocument, contentsUsedBy, escapeDollars, literal, type Mount } from "./document";

export interface MountedPath {
  /** The same for this mount in every rendering of the stack. */
  id: string;
  service: string;
  path: string;
  /** Its path in the container. */
  target: string;
  isWritable: boolean;
  /** Compose would not create a folder in its place. */
  mustExist: boolean;
  /** For the `file` of a config or a secret, such as "secret token". */
  content?: string;
  /** Puts another path into the document. */
  replace(path: string): void;
}

export function mountedPaths(document: ComposeDocument): MountedPath[] {
  return Object.entries(document.services ?? {}).flatMap(([service, definition]) => {
    const mounts = [definition, ...(definition.pre_start ?? [])].flatMap(({ volumes = [] }, holder) =>
      volumes.flatMap((mount) =>
        bindsOf({ volumes: [mount] }, document).map(({ source, target, read_only }) => ({
          id: `${service} ${holder} ${target}`,
          service,
          path: source,
          target,
          isWritable: !read_only,
          mustExist: mount.bind?.create_host_path === false,
          replace: (path: string) => replaceSource(mount, document, escapeDollars(path)),
        })),
      ),
    );
    const files = contentsUsedBy(definition, document)
      .filter((use) => use.definition.file)
      .map(({ kind, source, target, definition: content }) => ({
        id: `${service} ${kind} ${target}`,
        service,
        path: literal(content.file as string),
        target,
        isWritable: false,
        mustExist: true,
        content: `${kind} ${source}`,
        replace: (path: string) => void Object.assign(content, { file: escapeDollars(path) }),
      }));
    return [...mounts, ...files];
  });
}

function replaceSource(mount: Mount, { volumes }: ComposeDocument, path: string): void {
  if (mount.type === "bind") mount.source = path;
  else Object.assign(volumes?.[mount.source as string]?.driver_opts ?? {}, { device: path });
}
