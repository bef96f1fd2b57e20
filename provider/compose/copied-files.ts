import { contentsUsedBy, literally, type Service } from "./document";
import type { Rendering } from "./render";

/** A config or a secret that Compose copies into a container as it starts it. */
export interface CopiedFile {
  /** Such as "secret token". */
  label: string;
  path: string;
  content: Buffer;
  mode: number;
  uid: number;
  gid: number;
}

/** Compose copies nothing for an empty value. */
export function copiedFilesOf(service: Service, { document, contentValues }: Rendering): CopiedFile[] {
  return contentsUsedBy(service, document).flatMap(({ kind, source, definition, target, mode = 0o444, uid, gid }) => {
    const content = definition.environment ? contentValues[definition.environment] : literally(definition.content);
    if (!content) return [];
    return {
      label: `${kind} ${source}`,
      path: target,
      content: Buffer.from(content),
      mode: typeof mode === "string" ? Number.parseInt(mode, 8) : mode,
      uid: Number(uid ?? 0),
      gid: Number(gid ?? 0),
    };
  });
}
