/** Lets the engine use a provider that runs already. Pulumi would start a new one, and its host cannot be attached to. */
import { withoutCompiler } from "./without-compiler";

/** Starts Pulumi's host for dynamic providers in this process. It needs an argument, and prints its port. */
export function serveEngine(): void {
  withoutCompiler(() => require("@pulumi/pulumi/cmd/dynamic-provider"));
}

/** What the engine starts in the provider's place. It names the port as a plugin does, and ends with the engine. */
export function launcherFor(port: number): string {
  return `#!/bin/sh\necho ${port}\nexec cat >/dev/null\n`;
}
