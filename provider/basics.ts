/** An entry point: errors, texts, files and the specs of the manifest's things, for the SDK and the command. */

export { type Change, count, formatChange, hasWork, listOf, shellWord, sizeOf } from "./system/changes";
export { digestOf, same } from "./system/digest";
export { DURATION, DURATION_ADVICE, parseSeconds, secondsOf } from "./system/duration";
export {
  about,
  codeOf,
  DockformError,
  type FailureKind,
  gather,
  inputError,
  kindOf,
  messageOf,
  rethrowAbout,
  says,
  statusOf,
  tolerating,
  withoutCallStacks,
} from "./system/errors";
export { HOST_ROOT, isAtOrBelow, isDataFolder } from "./system/host-paths";
export { interrupt, interrupted, pause } from "./system/interrupt";
export { LIMITS, largerThan, TooLarge } from "./system/limits";
export { getOrCreate } from "./system/maps";
export { hide, mask, maskName, maskOutput, noteWritten, STARS } from "./system/masking";
export { editCommand, namingFullDisk, ownCommand, runManifests } from "./system/own-command";
export { printable, printableByPulumi, printableInColour, printableLines, printableMessage } from "./system/printable";
export { findProgram, requireProgram, runProgram } from "./system/programs";
export { type Progress, withProgress } from "./system/progress";
export { readRawText, replaceFile } from "./system/raw-text";
export type { Report } from "./system/report";
export { scratchPath } from "./system/scratch";
export type {
  BackupSpec,
  Connection,
  Consistency,
  FilesetSpec,
  HostPlace,
  MountRule,
  NetworkSpec,
  OnNewHost,
  RollbackMode,
  SecretsSource,
  ServiceRef,
  SnapshotPlace,
  SopsSettings,
  StackSource,
  Use,
  VolumeSpec,
} from "./system/specs";
export { isWithin, nearPath, readBytes, readText, readTextWithin, shownPath, type TextFile } from "./system/text";
export { VERSION } from "./system/version";
export { aliasTargets, parseDocuments, parseYamlFile, TOO_DEEP, TOO_MANY_VALUES } from "./system/yaml";
