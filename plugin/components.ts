/** Builds the package's components from the classes that TypeScript programs use. */
import * as pulumi from "@pulumi/pulumi";
import { inputError } from "../provider/basics";
import { Dockform, type DockformArgs } from "../sdk/dockform";
import type { DockformVolume } from "../sdk/handles";
import { forUser } from "../sdk/resources/child";
import { settle } from "../sdk/resources/inputs";
import { VolumeRestore, type VolumeRestoreArgs } from "../sdk/volume-restore";
import { VolumeSnapshot, type VolumeSnapshotArgs } from "../sdk/volume-snapshot";
import { knownValue, withSettledValues } from "./arguments";
import { failingOnFaults } from "./faults";
import { outputsOfProject, outputsOfSnapshot } from "./outputs";

type Arguments = Record<string, unknown>;
type Options = pulumi.ComponentResourceOptions;

interface Built {
  component: pulumi.ComponentResource;
  children: pulumi.Resource[];
  outputs: pulumi.Inputs;
}

/** One of a component's `volumeSnapshots` or `volumeRestores`. */
interface Entry {
  key: string;
  volume: string;
  rest: object;
}

const SNAPSHOT = "dockform:index:VolumeSnapshot";
const RESTORE = "dockform:index:VolumeRestore";

const BUILDERS: Record<string, (name: string, args: Arguments, options: Options) => Promise<Built>> = {
  "dockform:index:Dockform": buildProject,
  [SNAPSHOT]: buildSnapshot,
  [RESTORE]: buildRestore,
};

/** The `Dockform` components of this run by their URNs, which is how other components' arguments name them. */
const projects = new Map<string, Dockform>();

export async function construct(
  name: string,
  type: string,
  inputs: pulumi.Inputs,
  given: Options,
): Promise<pulumi.provider.ConstructResult> {
  const build = BUILDERS[type];
  if (!build) throw new Error(`the package dockform has no component of the type ${type}`);
  // The engine sends a list also where the program has none.
  const options = { ...given, dependsOn: [given.dependsOn ?? []].flat().length > 0 ? given.dependsOn : undefined };
  const result = failingOnFaults(async () => {
    const { component, children, outputs } = await build(name, (await withSettledValues(inputs)) as Arguments, options);
    await settle([children.map(({ urn }) => urn), outputs]);
    return { urn: component.urn, state: outputs };
  });
  return result.catch((error: unknown) => Promise.reject(forUser(error)));
}

/**
 * The engine lets the program go on only when all of a component is deployed. So the snapshots and restores that its
 * stacks must wait for are among its own arguments.
 */
async function buildProject(name: string, given: Arguments, options: Options): Promise<Built> {
  const args: DockformArgs = {
    manifest: await knownValue("manifest", given.manifest),
    baseDir: await knownValue("baseDir", given.baseDir),
    deployment: await knownValue("deployment", given.deployment),
    backend: await knownValue("backend", given.backend),
  };
  const wantedSnapshots = await entriesOf("volumeSnapshots", given.volumeSnapshots);
  const wantedRestores = await entriesOf("volumeRestores", given.volumeRestores);

  // Nothing may be awaited from here on, since the stacks could be registered meanwhile.
  const project = new Dockform(name, args, options);
  const inProject = <Args>({ key, volume, rest }: Entry): [string, Args, pulumi.CustomResourceOptions] => [
    `${name}/${key}`,
    { ...rest, volume: volumeOf(project, volume) } as Args,
    { parent: project },
  ];
  const snapshots = new Map(
    wantedSnapshots.map((each) => [each.key, new VolumeSnapshot(...inProject<VolumeSnapshotArgs>(each))]),
  );
  const restores = wantedRestores.map((each) => new VolumeRestore(...inProject<VolumeRestoreArgs>(each)));

  project.urn.apply((urn) => projects.set(urn, project));
  const children = [...project.children.all, ...snapshots.values(), ...restores];
  return { component: project, children, outputs: outputsOfProject(project, snapshots) };
}

async function buildSnapshot(name: string, given: Arguments, options: Options): Promise<Built> {
  const args = await withVolume<VolumeSnapshotArgs>(given);
  const component = new pulumi.ComponentResource(SNAPSHOT, name, {}, options);
  const snapshot = new VolumeSnapshot(name, args, { parent: component });
  return { component, children: [snapshot], outputs: outputsOfSnapshot(snapshot) };
}

async function buildRestore(name: string, given: Arguments, options: Options): Promise<Built> {
  const args = await withVolume<VolumeRestoreArgs>(given);
  const component = new pulumi.ComponentResource(RESTORE, name, {}, options);
  return { component, children: [new VolumeRestore(name, args, { parent: component })], outputs: {} };
}

async function entriesOf(name: string, given: unknown): Promise<Entry[]> {
  const entries = Object.entries((await knownValue<Arguments | undefined>(name, given)) ?? {});
  return Promise.all(
    entries.map(async ([key, entry]) => {
      const { volume, ...rest } = await knownValue<Arguments>(`${name}.${key}`, entry);
      return { key, volume: await knownValue<string>(`${name}.${key}.volume`, volume), rest };
    }),
  );
}

/** The arguments of a snapshot or a restore that is a component of its own. */
async function withVolume<Args>({ dockform, volume, ...rest }: Arguments): Promise<Args> {
  const project = projects.get(await knownValue("dockform", dockform));
  if (!project) throw inputError('"dockform" must be a Dockform component of this program');
  return { ...rest, volume: volumeOf(project, await knownValue("volume", volume)) } as Args;
}

/** A stack's folder is written as the plan names it, such as `shop:./db`. No volume's name has a colon. */
function volumeOf(project: Dockform, key: unknown): DockformVolume {
  if (typeof key !== "string") throw inputError('"volume" must name a volume, or a folder such as "shop:./db"');
  const [, stack, path] = /^([^:]+):(.+)$/.exec(key) ?? [];
  return stack && path ? project.stack(stack).folder(path) : project.volume(key);
}
