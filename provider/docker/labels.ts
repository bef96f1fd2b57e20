export const IDENTIFIER = "io.dockform.identifier";
/** On the record's volumes. They must not carry the identifier label, or the Go CLI would prune them. */
export const RECORD = "io.dockform.record";
/** On helper containers and their images. A container's value lists the IDs of the locks that its maker held. */
export const HELPER = "io.dockform.helper";
/** On the container that is a host's lock, with the identifier as its value. The Go CLI knows neither. */
export const LOCK = "io.dockform.lock";
export const LOCK_HOLDER = "io.dockform.lock.holder";
/** On a one-off container, with the identifier as its value. It is no part of its stack, but goes when that does. */
export const TASK = "io.dockform.task";
/** On a backup's scheduler: the backup's name, its context, and digests of what the container was made from. */
export const BACKUP = "io.dockform.backup";
export const BACKUP_CONTEXT = "io.dockform.backup.context";
export const BACKUP_TRAITS = "io.dockform.backup.parts";

export const PROJECT = "com.docker.compose.project";
export const SERVICE = "com.docker.compose.service";
export const ONE_OFF = "com.docker.compose.oneoff";
export const CONFIG_HASH = "com.docker.compose.config-hash";
export const IMAGE = "com.docker.compose.image";
export const CONFIG_FILES = "com.docker.compose.project.config_files";
export const ENV_FILES = "com.docker.compose.project.environment_file";
export const WORKING_DIR = "com.docker.compose.project.working_dir";
export const NUMBER = "com.docker.compose.container-number";
export const VOLUME = "com.docker.compose.volume";
export const HOOK = "com.docker.compose.hook";
export const DEPENDS_ON = "com.docker.compose.depends_on";

export type Labels = Record<string, string | undefined>;

export function isOurs(object: { labels: Labels }, identifier: string): boolean {
  return object.labels[IDENTIFIER] === identifier;
}

export function onlyOurs<Each extends { labels: Labels }>(all: Iterable<Each>, identifier: string): Each[] {
  return [...all].filter((each) => isOurs(each, identifier));
}

/** The same containers, and the tasks that run beside them. */
export function oursWithTasks<Each extends { labels: Labels }>(containers: Each[], identifier: string): Each[] {
  return containers.filter((each) => isOurs(each, identifier) || each.labels[TASK] === identifier);
}
