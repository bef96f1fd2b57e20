import { inputError } from "../../provider/basics";
import {
  type BackupModel,
  type ContextModel,
  type FilesetModel,
  keysOnHosts,
  type Model,
  stacksIn,
  type VolumeModel,
} from "../manifest/model";
import { contextOf } from "../manifest/names";
import { suggestion } from "../manifest/problems";

export interface Targets {
  deployments?: string[];
  contexts?: string[];
  stacks?: string[];
  /** By stack key. With it, nothing but these services is selected: no volume, network or fileset. */
  services?: Record<string, string[]>;
}

/** The part of a manifest that a run acts on. */
export class Selection {
  readonly partial: boolean;
  readonly services: Targets["services"];
  private readonly wholeContexts: Set<string>;
  private readonly reachedContexts: Set<string>;
  private readonly stacks: Set<string>;

  constructor(model: Model, { deployments = [], contexts = [], stacks = [], services }: Targets) {
    this.services = services;
    const contextNames = model.contexts.map(({ name }) => name);
    const chosen = deployments.map(
      (name) => model.deployments[resolveKey("deployment", name, Object.keys(model.deployments))],
    );
    const named = [...contexts, ...chosen.flatMap((each) => each?.contexts ?? [])].map((name) =>
      resolveKey("context", name, contextNames),
    );
    const keys = stacksIn(model).map(({ key }) => key);
    this.partial = deployments.length + contexts.length + stacks.length > 0;
    this.stacks = new Set(
      [...stacks, ...chosen.flatMap((each) => each?.stacks ?? [])].flatMap(
        (key) => keysOnHosts(key, stacksIn(model)) ?? resolveKey("stack", key, keys),
      ),
    );
    // As in the Go CLI, naming a stack on the command line selects named stacks only.
    this.wholeContexts = new Set(!this.partial ? contextNames : stacks.length > 0 ? [] : named);
    this.reachedContexts = new Set([...this.wholeContexts, ...named, ...[...this.stacks].map(contextOf)]);
  }

  isWhole(context: string): boolean {
    return this.wholeContexts.has(context);
  }

  hasContext(context: string): boolean {
    return this.reachedContexts.has(context);
  }

  hasStack(key: string): boolean {
    return this.stacks.has(key) || this.isWhole(contextOf(key));
  }

  hasNetworksOf(context: string): boolean {
    return this.hasContext(context) && !this.services;
  }

  hasFileset({ stack, spec }: FilesetModel): boolean {
    if (this.services) return false;
    return stack ? this.hasStack(stack) : this.hasContext(contextOf(spec.key));
  }

  hasBackup({ settings }: BackupModel): boolean {
    return this.isWhole(settings.context);
  }

  needsKeysOf(backup: BackupModel, { contexts }: Model): boolean {
    const volumes = contexts.flatMap((context) => [...this.volumesOf(context)]);
    const { restoresMissing, context } = backup.settings;
    if (restoresMissing && this.hasContext(context) && !this.services) return true;
    return this.hasBackup(backup) || volumes.some(({ spec }) => spec.restoreFromBackup === backup.settings.name);
  }

  volumesOf(context: ContextModel): Set<VolumeModel> {
    const needed = new Set(
      context.filesets.filter((fileset) => this.hasFileset(fileset)).map(({ spec }) => spec.volume),
    );
    const volumes = this.hasContext(context.name) && !this.services ? context.volumes : [];
    return new Set(volumes.filter(({ implicit, spec }) => !implicit || needed.has(spec.name)));
  }
}

/** Takes `context/name`, or a bare name where it is unique. */
export function resolveKey(noun: string, key: string, keys: string[]): string {
  if (keys.includes(key)) return key;
  const matches = keys.filter((each) => each.slice(each.indexOf("/") + 1) === key);
  if (matches.length === 1) return matches[0] as string;
  if (matches.length > 1)
    throw inputError(`several contexts have a ${noun} "${key}". Name one: ${matches.join(", ")}.`);
  const hint = suggestion(key, keys);
  const list = hint.startsWith(" Known") ? "" : ` Known: ${keys.join(", ") || "none"}.`;
  throw inputError(`the manifest has no ${noun} "${key}".${hint}${list}`);
}
