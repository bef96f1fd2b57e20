import type { Container } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import type { FilesetUsers } from "../host/entries";
import type { FilesetSpec, ServiceRef } from "../system/specs";
import type { FilesetPlan } from "./plan";
import type { SourceFile } from "./scan";

export interface DesiredFileset {
  spec: FilesetSpec;
  files: SourceFile[];
  /** In a preview, the paths whose content waits for another resource's output. They are not among `files`. */
  unknownFiles?: string[];
  restart: "attached" | ServiceRef[];
  /** The paths in its volume that services mount by `subpath`. */
  subpaths?: (ServiceRef & { path: string })[];
}

/** Who must learn of the plan's changes, and how. */
export function usersOf({ spec, restart, subpaths = [] }: DesiredFileset, plan?: FilesetPlan): FilesetUsers {
  const isChanged = (path: string): boolean =>
    Boolean(plan?.uploads.some((file) => file.path === path) || plan?.deletions.includes(path));
  const mountingAlone = subpaths.filter(({ path }) => isChanged(path)).map(({ path: _path, ...service }) => service);
  return { restart, reload: spec.reload, mountingAlone };
}

/** The containers that a change to the volume's files must reach. */
export function targetsOf(
  volume: string,
  { restart = "attached", mountingAlone }: FilesetUsers,
  containers: Container[],
  identifier: string,
): Container[] {
  const isTarget = (container: Container): boolean =>
    isAmong(container, mountingAlone) ||
    (restart === "attached"
      ? container.project !== undefined && container.volumes.includes(volume)
      : isAmong(container, restart));
  return containers.filter((container) => isTarget(container) && isOurs(container, identifier) && !container.oneOff);
}

export function isAmong({ project, service }: Container, services: ServiceRef[] = []): boolean {
  return services.some((each) => each.project === project && each.service === service);
}
