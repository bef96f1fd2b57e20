/** Runs in the command's provider process, before Pulumi's host for dynamic providers. */
import { watchEngine } from "./engine-process";
import { swapPulumiVariables } from "./workspace";

// Our lifecycle is loaded only by the engine's first call, which may never come.
watchEngine(() => process.exit(1));
// The user's variables are for Compose, so they return once Pulumi's SDK has read its settings.
setImmediate(() => swapPulumiVariables(JSON.parse(process.env.DOCKFORM_USERS_VARIABLES ?? "{}")));
