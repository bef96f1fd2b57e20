/** An entry point: what the SDK needs to read a project on this machine, and to describe it to the planner. */

export { hideKeysOf, localPathOf } from "./backups/keys";
export type { DesiredBackup } from "./backups/part";
export { nextRun } from "./backups/schedule";
export { programDigest } from "./backups/scheduler";
export { requireSupportedCompose } from "./compose/binary";
export { checkDeployable } from "./compose/checks";
export {
  type ComposeDocument,
  contentsUsedBy,
  escapeDollars,
  isFixedPort,
  literally,
  networksOf,
  type Service,
  volumesOf,
} from "./compose/document";
export { envFilesOf } from "./compose/invocation";
export { mountedPaths } from "./compose/mounted-paths";
export { type Rendering, render, variablesFor } from "./compose/render";
export { type Endpoint, isRemote, parseAddress, resolveEndpoint } from "./docker/endpoint";
export { IDENTIFIER } from "./docker/labels";
export { canMatch, normalisePatterns } from "./filesets/exclude";
export { isInside } from "./filesets/index-file";
export { isReserved } from "./filesets/reserved-names";
export { scanFileset } from "./filesets/scan";
export type { DesiredFileset } from "./filesets/targets";
export { labelOfData, labelOfFolder, snapshotNameOf } from "./host/stack-data";
export { exposedSecretsOf, ignoreLineFor } from "./images/exposed-secrets";
export { Git } from "./mounts/git";
export { type Checkout, scanMounts } from "./mounts/scan";
export { watchedMountsOf, watchedTraitsOf } from "./mounts/watched";
export type { DesiredComponent, DesiredContext, RunSettings, StackOutline } from "./plan/desired";
export { CommandRuns, runsOfThisProcess } from "./secrets/commands";
export { longerSecretsIn } from "./secrets/former-values";
export { readSecrets } from "./secrets/sops";
export { readAllSecrets, readSource } from "./secrets/sources";
export { dataOf } from "./stacks/data";
export { withDependencies } from "./stacks/service-rules";
export { type DesiredStack, type ServiceSummary, type StackSummary, summarise } from "./stacks/summary";
export { isWhollyUnknown, nameOfUnknown } from "./stacks/unknown";
export { withWatchedTraits } from "./stacks/watched-traits";
export { snapshotFolders } from "./volumes/snapshots/store";
