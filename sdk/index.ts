export type {
  ComposeConfig,
  ComposeDocument,
  ComposeNetwork,
  ComposeSecret,
  ComposeService,
  ComposeVolume,
  RenderedCompose,
} from "./compose-types";
export { Dockform, type DockformArgs } from "./dockform";
export type { DockformNetwork, DockformService, DockformStack, DockformVolume } from "./handles";
export type * from "./manifest/types";
export { defineManifest, loadManifest } from "./typed-manifest";
export { VolumeRestore, type VolumeRestoreArgs } from "./volume-restore";
export { VolumeSnapshot, type VolumeSnapshotArgs } from "./volume-snapshot";
