/** An entry point: what only the command needs, since it works on hosts without the engine. */

import { join } from "node:path";

export { DUMPS, isConsistent, isOfNewData, listBackups, type StoredBackup, shownTime } from "./backups/catalog";
export {
  type Coverage,
  type Covered,
  coverageOf,
  coveredData,
  coveredVolume,
  describeCoverage,
  labelOfStored,
} from "./backups/coverage";
export { findCoverage } from "./backups/deployed-coverage";
export { schedulerOf } from "./backups/part";
export { withRestic } from "./backups/restic";
export { backupSource, backupSources, readDump } from "./backups/restore";
export { runBackup } from "./backups/run";
export { ageOf, type BackupHealth } from "./backups/schedule";
export { verifyBackup } from "./backups/verify";
export { isOlder } from "./compose/binary";
export { literal } from "./compose/document";
export { readDocument } from "./compose/read-document";
export { NEWEST_KNOWN_VERSION } from "./compose/rejection";
export { Lifecycle } from "./containers/lifecycle";
export { type LogLine, type LogRange, readLog } from "./containers/logs";
export { activeContextInPlaceOf, DockerIsElsewhere } from "./docker/active-context";
export { runDockerAttached } from "./docker/cli";
export { connect, type Daemon } from "./docker/daemon";
export { ownImage } from "./docker/helper";
export { withExisting } from "./docker/host-folders";
export {
  compareImages,
  inspectImage,
  isImageId,
  namesAnotherImage,
  parseReference,
  type Reference,
} from "./docker/image-identity";
export { pullImage } from "./docker/images";
export {
  type Container,
  findVolume,
  type InventoryWithoutImages,
  isActive,
  isAnonymous,
  listContainers,
  listProject,
  replicasOf,
  takeInventory,
} from "./docker/inventory";
export { BACKUP_CONTEXT, CONFIG_FILES, ENV_FILES, isOurs, NUMBER, PROJECT, WORKING_DIR } from "./docker/labels";
export { type Shell, withShell } from "./docker/shell";
export { statPaths } from "./filesets/probe";
export { Host } from "./host/host";
export { Hosts } from "./host/hosts";
export type { LockHolder } from "./host/lock";
export { HostRecord, type RecordReader } from "./host/record";
export { RecordVolume } from "./host/record-volume";
export { deployedFolder, deployedStack } from "./host/stack-data";
export { heldFor, listUnfinished, type Unfinished } from "./host/unfinished";
export { runFromFiles, type ServiceInFiles } from "./one-off/from-files";
export { runInCopyOf } from "./one-off/from-replica";
export type { Task } from "./one-off/task";
export { type DesiredHost, renderedStacksOf, stacksOf, withContexts } from "./plan/desired";
export { type PlannedHost, planComponent, planDespiteProblems } from "./plan/plan-component";
export { partsOf } from "./plan/plan-host";
export { type PlanReport, reportOfPlan } from "./plan/plan-report";
export { sharedProjects } from "./plan/problems";
export { withoutCompiler } from "./pulumi/without-compiler";
export { openStack, pulumiCommandClass, withoutPulumiVariables } from "./pulumi/workspace";
export { registryFor } from "./registry/registry";
export { serveComponent } from "./resources/channel";
export type { FromCommand, ToCommand } from "./resources/command-main";
export { parseDotenv } from "./secrets/dotenv";
export {
  differenceFromManifest,
  encrypt,
  hasRulesFile,
  listsRecipients,
  withNewKeys,
  withValues,
} from "./secrets/encrypt";
export { checkEncryptable } from "./secrets/encryptable";
export { formatOf, parseSecrets, type SecretsFormat } from "./secrets/formats";
export { describeKey, keysOf, lossesBetween, readableNames } from "./secrets/keys";
export { decrypt, isEncrypted } from "./secrets/sops";
export { inItsFolder } from "./stacks/folder-of-copy";
export type { StackPart } from "./stacks/part";
export { packFiles } from "./system/tar";
export { createDataFolder, lookAtDataFolders } from "./volumes/data-folders";
export { restoreVolumes } from "./volumes/snapshots/restore";
export { archiveSource, type Source } from "./volumes/snapshots/source";
export {
  applyRetention,
  isFrom,
  latestSnapshot,
  listSnapshots,
  type StoredSnapshot,
} from "./volumes/snapshots/store";
export { requireVolume, takeHeldSnapshot } from "./volumes/snapshots/take";
export { resolveArchive, type VerifiedArchive, verifyArchive } from "./volumes/snapshots/verify";

export const COMMAND_PROVIDER: string = join(__dirname, "resources", "command-main.js");
