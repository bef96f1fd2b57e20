import type { Container } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import type { FilesetSpec, ServiceRef } from "../system/specs";
import type { SourceFile } from "./scan";

export interface DesiredFileset {
  spec: FilesetSpec;
  files: SourceFile[];
  /** In a preview, the paths whose content waits for another resource's output. They are not among `files`. */
  unknownFiles?: string[];
  restart: "attached" | ServiceRef[];
}

/** The containers that a change to the fileset's files must reach. */
export function targetsOf(
  { spec, restart }: { spec: Pick<FilesetSpec, "volume">; restart: DesiredFileset["restart"] },
  containers: Container[],
  identifier: string,
): Container[] {
  const isTarget = ({ project, service, volumes }: Container): boolean =>
    restart === "attached"
      ? project !== undefined && volumes.includes(spec.volume)
      : restart.some((target) => target.project === project && target.service === service);
  return containers.filter((container) => isTarget(container) && isOurs(container, identifier) && !container.oneOff);
}
