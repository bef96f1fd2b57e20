/**
 * Which of the record's owners this Pulumi stack is. Its name will not do: it can be renamed, and two back ends may each
 * have a `dev`. So its first `up` draws an ID, which every resource keeps in the state.
 */
import { randomUUID } from "node:crypto";
import type { OwnerEntry } from "../host/entries";
import type { RecordReader } from "../host/record";
import type { DesiredComponent } from "../plan/desired";
import type { PlannedHost } from "../plan/plan-component";
import type { StateEntry } from "../pulumi/exported-state";
import type { Stored } from "./stored";

type Properties = Partial<Stored<unknown>>;

/** All its maps are by identifier. */
export class Identity {
  private readonly ids = new Map<string, string>();
  private readonly drawn = new Set<string>();
  /** The state has resources of a release that noted no owner. */
  private readonly predatesOwners = new Set<string>();
  private readonly noted = new Map<PlannedHost, boolean>();

  constructor(private readonly readState: (component: DesiredComponent) => Promise<StateEntry<Properties>[]>) {}

  /** Learns from the inputs that a resource had before. */
  learn(identifier: string, { owner, applied }: Properties): void {
    if (owner && !this.ids.has(identifier)) this.ids.set(identifier, owner.id);
    if (applied && owner === undefined) this.predatesOwners.add(identifier);
  }

  /** The first resource to be checked may be new, while others have the ID. `mayHaveOne` is false where no host knows any. */
  async idOf(component: DesiredComponent, mayHaveOne: boolean): Promise<string | undefined> {
    const { identifier, pulumiStack } = component;
    if (!pulumiStack) return undefined;
    const state = !this.ids.has(identifier) && mayHaveOne ? await this.readState(component) : [];
    for (const { inputs = {} } of state) if (inputs.identifier === identifier) this.learn(identifier, inputs);
    if (!this.ids.has(identifier)) {
      this.ids.set(identifier, randomUUID());
      this.drawn.add(identifier);
    }
    return this.ids.get(identifier);
  }

  /** What a resource stores, once its component is planned. */
  ownerOf({ identifier, pulumiStack }: DesiredComponent): Stored<unknown>["owner"] {
    const id = this.ids.get(identifier);
    return pulumiStack && id ? { id, name: pulumiStack } : null;
  }

  /** Whether this run drew the ID, so that the next one will draw another unless this is an `up`. */
  isNew(identifier: string): boolean {
    return this.drawn.has(identifier);
  }

  /** An `up` does this before it changes anything, and also when it has nothing to change. */
  async noteOnHost(planned: PlannedHost): Promise<void> {
    const { host, desired, plan } = planned;
    const isOld = this.predatesOwners.has(host.identifier);
    if (desired.locks !== "take" || plan.problems.length > 0 || this.noted.get(planned) === isOld) return;
    this.noted.set(planned, isOld);
    const record = await host.record();
    const writes = [...plan.ownership.entries].map(([id, entry]) => {
      const noted = isOld && id === desired.ownerId ? { ...entry, predatesOwners: true } : entry;
      return record.set("owners", id, entry.things.length > 0 ? noted : undefined);
    });
    await Promise.all(writes);
  }

  /** For a delete, which sees a resource's outputs alone. The `dockform` command is no owner, and respects none. */
  splitOwners(record: RecordReader, outputs: Stored<unknown>): { ownIds: string[]; others: OwnerEntry[] } {
    const all = outputs.owner === null ? [] : record.all("owners");
    const id = this.ids.get(outputs.identifier) ?? outputs.owner?.id;
    const isOwn = ([each, entry]: [string, OwnerEntry]): boolean =>
      id ? each === id : Boolean(entry.predatesOwners) && !namesAnother(outputs, entry.name);
    return {
      ownIds: all.filter(isOwn).map(([each]) => each),
      others: all.filter((each) => !isOwn(each)).map(([, entry]) => entry),
    };
  }
}

/**
 * Whether a delete would misjudge the owner by these outputs. The engine keeps old outputs until an update, and those of
 * an earlier release have no owner, but at most a URN with the Pulumi stack's name.
 */
export function hasOutdatedOwner(outputs: Properties, { owner }: Properties): boolean {
  if (!owner?.id) return false;
  return outputs.owner ? outputs.owner.id !== owner.id : namesAnother(outputs, owner.name);
}

function namesAnother({ ownUrn }: Properties, pulumiStack: string): boolean {
  const [project, stack] = pulumiStack.split("/").slice(-2);
  return ownUrn !== undefined && !ownUrn.startsWith(`urn:pulumi:${stack}::${project}::`);
}
