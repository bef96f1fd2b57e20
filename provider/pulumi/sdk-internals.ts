/** All that we read of Pulumi's internals, because it has no public API for it. A unit test fails when that changes. */
import * as pulumi from "@pulumi/pulumi";

/** Whether the resource is protected, by its own option or by one that a parent hands down. */
export function isProtected(resource: pulumi.Resource): boolean | undefined {
  return (resource as { __protect?: boolean }).__protect;
}

/** False in a preview that will never know the value. `apply` would not call back then. */
export function isKnown(output: pulumi.Output<unknown>): Promise<boolean> {
  return (output as unknown as { isKnown: Promise<boolean> }).isKnown;
}

/** The resources that the output depends on, as far as that is known at once. */
export function sourcesOf(output: pulumi.Output<unknown>): Set<pulumi.Resource> {
  return (output as unknown as { resources(): Set<pulumi.Resource> }).resources();
}

/** The same, with those that its callbacks have brought in. */
export function allSourcesOf(output: pulumi.Output<unknown>): Promise<Set<pulumi.Resource>> {
  return (output as unknown as { allResources(): Promise<Set<pulumi.Resource>> }).allResources();
}

/** An output that a preview does not know. It depends on nothing, since a saved plan holds a resource to its dependencies. */
export function unknownOutput<T>(): pulumi.Output<T> {
  return pulumi.output((pulumi as unknown as { unknown: T }).unknown) as pulumi.Output<T>;
}
