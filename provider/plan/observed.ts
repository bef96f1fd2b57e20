import type { StoredBackup } from "../backups/catalog";
import type { Inventory } from "../docker/inventory";
import type { Contents } from "../filesets/probe";
import type { RecordReader } from "../host/record";
import type { FolderContents } from "../mounts/contents";
import type { FormerPlace } from "../mounts/former-folders";
import type { Evidence } from "../stacks/evidence";
import type { Holding } from "../volumes/contents";
import type { FolderStates } from "../volumes/data-folders";

/** A repository's backups, or why it did not give them. */
export interface RepositoryLook {
  backups?: StoredBackup[];
  failure?: string;
  /** Its storage answers, and has no repository there. */
  isMissing?: boolean;
}

/** All that the planner knows of a host: how it was before this run changed anything. */
export interface ObservedHost {
  /** The daemon is a manager of a Swarm. */
  swarm: boolean;
  inventory: Inventory;
  record: RecordReader;
  /** What each fileset's volume holds, if it exists. */
  contents: Map<string, Contents>;
  /** Why each of the other filesets' volumes cannot be mounted. */
  unmountable: Map<string, string>;
  /** By project, what the host has of each stack's mounted paths. */
  folders: Map<string, FolderContents>;
  /** By stack key, the data that its services would no longer mount. */
  leftData: Map<string, FormerPlace[]>;
  /** The data folders that a backup covers, or that may move here. */
  dataFolders: FolderStates;
  /** By backup, where the host lacks something that it covers. */
  repositories: Map<string, RepositoryLook>;
  /** Why the daemon cannot use the default folder for mounted paths. */
  needsHostDir?: string;
  /** By stack key. */
  evidence: Map<string, Evidence>;
  /** What each volume holds that is about to be saved and removed. */
  holdings: Map<string, Holding>;
  /** The snapshot that fills each volume which has a `restore_from` and needs filling. */
  archives: Map<string, string>;
  /** This machine is a CI runner, whose disk vanishes. */
  onCi: boolean;
  now: number;
}
