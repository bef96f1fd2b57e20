import * as pulumi from "@pulumi/pulumi";
import type { SnapshotPlace } from "../../provider/basics";
import { type KindName, sourcesOf } from "../../provider/component";
import type { DockformVolume } from "../handles";
import { after, propertiesOf, reportingFaults } from "./child";
import type { Node } from "./graph";
import { isSettledAhead, settle } from "./inputs";
import { typeOf } from "./type-tokens";

/** What a snapshot or a restore needs to know of the volume that it is given. */
export interface VolumeLink {
  component: pulumi.Resource;
  context: string;
  name: string;
  node: Promise<Node>;
  snapshots: SnapshotPlace;
  /** Resources that the volume's fileset and stacks wait for. */
  first: pulumi.Resource[];
}

/** A snapshot's or a restore's other arguments, once they are known. */
export type Values<Args> = pulumi.Unwrap<Omit<Args, "volume">>;

/** A handle is public, so what links it to its component is kept beside it. */
const volumeLinks = new WeakMap<DockformVolume, VolumeLink>();

export function linkVolume(volume: DockformVolume, link: VolumeLink): void {
  volumeLinks.set(volume, link);
}

/** Snapshots and restores that run before the stacks, and the component that each belongs to. */
const early = new WeakMap<pulumi.Resource, pulumi.Resource>();

/**
 * The inputs and options of a resource that acts on the volume. `describe` gets the arguments' values, and is not
 * called in a preview that does not know them.
 */
export function attach<Args>(
  kind: KindName,
  name: string,
  { volume, ...args }: Args & { volume: DockformVolume },
  options: pulumi.CustomResourceOptions,
  describe: (name: string, values: Values<Args>, link: VolumeLink) => { settings: object; args: object },
  outputs?: string[],
): [type: string, name: string, properties: pulumi.Inputs, options: pulumi.CustomResourceOptions] {
  const link = linkOf(volume);
  const node = Promise.all([link.node, settle(args)]).then(([{ inputs, request, providerModule }, settled]) => {
    const known = settled.known && request.selected;
    const { settings = {}, args: values = undefined } = known
      ? reportingFaults(() => describe(name, settled.value as Values<Args>, link))
      : {};
    const stored = known && settled.secret ? pulumi.secret(settings) : settings;
    return {
      inputs: { ...inputs, name: `${link.name}/${name}`, settings: stored },
      request: { ...request, args: values },
      providerModule,
    };
  });
  const properties = { ...propertiesOf(kind, node, { name, parent: options.parent }, outputs), after: after(args) };
  return [typeOf(kind), name, properties, pulumi.mergeOptions(options, { dependsOn: volume.resource })];
}

function linkOf(volume: DockformVolume): VolumeLink {
  const link = volumeLinks.get(volume);
  if (!link)
    throw new pulumi.RunError('"volume" must come from a Dockform component, as in project.volume("default/data")');
  return link;
}

/**
 * Makes the volume's fileset and stacks wait for a snapshot or a restore, so that "before the upgrade" is before it.
 * One that waits for other resources may be waiting for those very stacks, and is left to its own dependencies.
 */
export function runFirst(
  resource: pulumi.Resource,
  { volume, ...args }: { volume: DockformVolume },
  options: pulumi.ResourceOptions,
): void {
  const link = linkOf(volume);
  const isSafe = (value: unknown): boolean => {
    if (value instanceof Promise) return false;
    if (!pulumi.Output.isInstance(value))
      return typeof value !== "object" || value === null || Object.values(value).every(isSafe);
    if (isSettledAhead(value)) return true;
    const sources = sourcesOf(value);
    return sources.size > 0 && [...sources].every((source) => early.get(source) === link.component);
  };
  const { dependsOn = [] } = options;
  const waitsForEarly = [dependsOn].flat().every((other) => early.get(other as pulumi.Resource) === link.component);
  if (!waitsForEarly || !isSafe(args)) return;
  early.set(resource, link.component);
  link.first.push(resource);
}
