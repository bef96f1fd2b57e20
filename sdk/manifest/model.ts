import type {
  BackupSpec,
  Connection,
  Consistency,
  FilesetSpec,
  HostPlace,
  MountRule,
  NetworkSpec,
  OnNewHost,
  RollbackMode,
  SecretsSource,
  SopsSettings,
  StackSource,
  VolumeSpec,
} from "../../provider/basics";
import type { Path } from "./problems";

/** A validated manifest of any generation, with discovery done, defaults filled in and paths absolute. */
export interface Model {
  identifier: string;
  baseDir: string;
  contexts: ContextModel[];
  deployments: Record<string, { contexts: string[]; stacks: string[] }>;
  backups: BackupModel[];
  sops: SopsSettings;
  snapshots: { directory: string; explicit: boolean };
  warnings: string[];
}

export interface ContextModel {
  name: string;
  connection: Connection;
  onNewHost?: OnNewHost;
  missingFolder?: string;
  volumes: VolumeModel[];
  networks: { spec: NetworkSpec; at: Path }[];
  stacks: StackModel[];
  filesets: FilesetModel[];
}

export interface VolumeModel {
  spec: VolumeSpec;
  at: Path;
  /** Only a fileset asks for it. */
  implicit: boolean;
  /** As the manifest gives it. A `live` that is spelt out beats a backup's own `consistency`. */
  ownConsistency?: Consistency;
}

export interface BackupModel {
  at: Path;
  settings: Omit<BackupSpec, "keys">;
  /** The values that the manifest gives itself. */
  keys: Record<string, string>;
  secrets: SecretsSource[];
}

export interface StackModel {
  /** `context/name` */
  key: string;
  name: string;
  at: Path;
  /** The other places in the manifest that it takes values from. */
  alsoAt: Path[];
  discovered: boolean;
  source: StackSource;
  /** For a stack on several hosts, its keys on all of them, in the groups that are deployed together. */
  onHosts?: string[][];
  /** The variables that such a stack has for this host alone. They are in `source` too. */
  ofHost?: Pick<StackSource, "envFiles" | "inline">;
  place: Omit<HostPlace, "isRemote">;
  /** Such a stack may have been a copy in its context's folder. The host then keeps its files at that copy's place. */
  placeOfCopy?: StackModel["place"];
  mounts: MountRule[];
  dependsOn: string[];
  wait: number;
  /** Missing for the default. */
  stepTimeout?: number;
  rollback: RollbackMode;
  moveFrom?: string;
  buildsLocally: boolean;
  /** 0 removes none. */
  keepImages: number;
}

export interface FilesetModel {
  spec: FilesetSpec;
  at: Path;
  /** The key of its stack, unless it is the context's. */
  stack?: string;
  restart: "attached" | string[];
}

export function stacksIn({ contexts }: Pick<Model, "contexts">): StackModel[] {
  return contexts.flatMap(({ stacks }) => stacks);
}

/** The keys that the name of a stack on several hosts stands for. */
export function keysOnHosts(name: string, stacks: StackModel[]): string[] | undefined {
  return stacks.find((stack) => stack.name === name && stack.onHosts)?.onHosts?.flat();
}

/** The keys of the same stack on the hosts that get a release before this one. */
export function onEarlierHosts({ key, onHosts = [] }: StackModel): string[] {
  return onHosts
    .slice(
      0,
      onHosts.findIndex((group) => group.includes(key)),
    )
    .flat();
}

/** For a name that is known to be one of the model's. */
export function contextIn({ contexts }: Model, name: string): ContextModel {
  return contexts.find((context) => context.name === name) as ContextModel;
}

export function secretFilesOf({ contexts, backups }: Pick<Model, "contexts" | "backups">): string[] {
  const own = backups.filter(({ settings }) => contexts.some(({ name }) => name === settings.context));
  const all = [...stacksIn({ contexts }).map(({ source }) => source), ...own].flatMap(({ secrets }) => secrets);
  return [...new Set(all.filter((source) => typeof source === "string"))];
}
