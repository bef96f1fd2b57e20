/** An entry point: what the SDK needs to register Pulumi resources. It loads Pulumi's own SDK. */

export { engineFollowsSavedPlan } from "./pulumi/engine-flags";
export { pluginVersion } from "./pulumi/plugin-version";
export { allSourcesOf, isKnown, isProtected, sourcesOf, unknownOutput } from "./pulumi/sdk-internals";
export { withoutSecretMarks, withSecretMarksOf } from "./pulumi/secret-marks";
export { serveComponent } from "./resources/channel";
export type { RestoreArguments, RestoreSettings } from "./resources/restore";
export type { SnapshotArguments, SnapshotSettings } from "./resources/snapshot";
export type { StackSettings } from "./resources/stack";
export { type KindName, type Request, STATE_FORMAT, type Stored } from "./resources/stored";
