/** What a manifest asks of its hosts. It is plain JSON, since it travels from the program to the provider. */
import type { DesiredBackup } from "../backups/part";
import type { DesiredFileset } from "../filesets/targets";
import type { DesiredStack } from "../stacks/summary";
import type {
  BackupSpec,
  Connection,
  NetworkSpec,
  OnNewHost,
  Policies,
  SnapshotPlace,
  Use,
  VolumeSpec,
} from "../system/specs";

export interface StackOutline {
  key: string;
  /** Only a guess while the stack is not rendered. */
  project: string;
  selected: boolean;
  volumes: Use[];
  networks: Use[];
  /** The keys of the stacks that come up before it. */
  after: string[];
  /** For a stack on several hosts, its keys on all of them, in their order. */
  onHosts?: string[];
  /** The keys of the filesets that come before it. */
  filesets: string[];
  /** Missing while the stack is unselected, or waits for another resource's output. */
  desired?: DesiredStack;
}

export interface FilesetOutline {
  key: string;
  volume: string;
  /** Missing while the fileset waits for another resource's output. */
  desired?: DesiredFileset;
}

export interface BackupOutline {
  name: string;
  selected: boolean;
  /** It has a schedule, or may turn out to have one. */
  mayBeScheduled: boolean;
  restoresMissing?: boolean;
  /** Missing while it waits for another resource's output, or this run has no use for its keys. */
  desired?: DesiredBackup;
}

export interface DesiredContext extends Policies {
  name: string;
  connection: Connection;
  /** Its host comes from another resource, which Pulumi deletes when it replaces it. */
  hostIsOutput?: boolean;
  onNewHost?: OnNewHost;
  /** All of it is selected. */
  whole: boolean;
  /** False when the context is unselected or its address is not known yet. */
  contacted: boolean;
  /** The folder in which stacks would be discovered, when there is no such folder. */
  missingFolder?: string;
  /** The volumes that other contexts take from this one. */
  movingAway: string[];
  /** The selected ones whose fields are all known. */
  volumeSpecs: VolumeSpec[];
  networkSpecs: NetworkSpec[];
  /** The selected ones. */
  filesets: FilesetOutline[];
  stacks: StackOutline[];
  backups: BackupOutline[];
  snapshots: SnapshotPlace;
}

/** What holds for a whole run of one component. */
export interface RunSettings {
  /** The component's name, for messages. */
  name: string;
  /** `organization/project/stack`. Missing for the `dockform` command, which keeps no state. */
  pulumiStack?: string;
  /** The Pulumi stacks whose things this one takes over on purpose. */
  takesOverFrom?: string[];
  /** The deployment that a Pulumi stack selects. */
  deployment?: string;
  /** The component is protected or retained, so what has left the manifest is only reported. */
  guarded: boolean;
  /** This is a preview in which other resources come first, and may yet create what the stacks use. */
  mayAwaitExternals: boolean;
  /** A run that changes hosts takes their locks before it plans. A plan that leads to such a run waits until they are free. */
  locks?: "take" | "await";
  /** The run is a `dockform destroy`: it has only the contexts, and they sweep their hosts. */
  destroying: boolean;
  /** `@pulumi/docker` creates the volumes and networks. */
  usesDockerPlugin: boolean;
  /** The digest of the plan that the user was shown. The run carries out no other. */
  approved?: string;
  /** The contexts of the program's other components that have this identifier. */
  sameIdentifierComponents: { name: string; connection: Connection }[];
}

export interface DesiredComponent extends RunSettings {
  identifier: string;
  /** The ID of its Pulumi stack. Only the provider knows it, from the state. */
  ownerId?: string;
  /** A deployment or a target flag of the `dockform` command narrows this run, so it prunes nothing. */
  partial: boolean;
  /** Some value in it waits for another resource's output. */
  hasUnknowns?: boolean;
  contexts: DesiredContext[];
  /** By name. A volume may be filled from the backup of any context. */
  backupSources: Record<string, BackupSpec>;
}

/** A component with only those of its contexts that lead to one daemon. */
export type DesiredHost = DesiredComponent;

export function contextNamed({ contexts }: DesiredComponent, name: string): DesiredContext {
  return contexts.find((context) => context.name === name) as DesiredContext;
}

export function stacksOf({ contexts }: DesiredHost): StackOutline[] {
  return contexts.flatMap((context) => context.stacks);
}

export function renderedStacksOf(desired: DesiredHost): DesiredStack[] {
  return stacksOf(desired).flatMap((stack) => stack.desired ?? []);
}

/** The volumes that the stack mounts, and the host's paths that it writes to. */
export function volumesAndFoldersOf({ summary, data = [] }: DesiredStack): string[] {
  return [...new Set([...summary.volumes, ...data].map(({ name }) => name))];
}

export function filesetsOf({ contexts }: DesiredHost): FilesetOutline[] {
  return contexts.flatMap((context) => context.filesets);
}

/** The names of the volumes or networks that the manifest declares, or that a stack uses. */
export function namesWanted(desired: DesiredHost, kind: "volumes" | "networks"): Set<string> {
  return new Set([
    ...desired.contexts.flatMap((context) => Object.keys(context[kind])),
    ...stacksOf(desired).flatMap((stack) => stack[kind].map(({ name }) => name)),
  ]);
}

export function withContexts(
  component: DesiredComponent,
  change: (context: DesiredContext) => DesiredContext,
): DesiredComponent {
  return { ...component, contexts: component.contexts.map(change) };
}
