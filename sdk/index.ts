export type { ComposeDocument } from "./compose-types";
export { Dockform, type DockformArgs } from "./dockform";
export type { DockformNetwork, DockformService, DockformStack, DockformVolume } from "./handles";
export type {
  BackupSpec,
  ContextSpec,
  FilesetSpec,
  Manifest,
  NetworkSpec,
  StackSpec,
  VolumeSpec,
} from "./manifest/types";
export { defineManifest, loadManifest } from "./typed-manifest";
export { VolumeRestore, type VolumeRestoreArgs } from "./volume-restore";
export { VolumeSnapshot, type VolumeSnapshotArgs } from "./volume-snapshot";
