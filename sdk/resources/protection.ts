import * as pulumi from "@pulumi/pulumi";
import type { StackSettings } from "../../provider/component";
import { typeOf } from "./type-tokens";

/**
 * Tells each stack whether a transform has protected or retained it. A stack that leaves the manifest is cleared away
 * before the engine's deletes, to free its ports, so its host has to remember that. Only a transform of the whole
 * Pulumi stack runs after all others; it costs a call for each resource, so it is added only where they may exist.
 */
export function noteProtection({ transforms, transformations, parent }: pulumi.ComponentResourceOptions): void {
  if (!transforms && !transformations && !parent) return;
  pulumi.runtime.registerResourceTransform(({ type, props, opts }) => {
    if (type !== typeOf("stack") || !(opts.protect || opts.retainOnDelete)) return undefined;
    const settings: StackSettings = { guarded: true };
    return { props: { ...props, settings }, opts };
  });
}
