/** One run of the engine, which starts one provider process for each. It plans each component once. */

import type { Container } from "../docker/inventory";
import type { Host } from "../host/host";
import { Hosts } from "../host/hosts";
import type { LocalBuilds } from "../images/local-build";
import { type DesiredComponent, namesWanted, stacksOf } from "../plan/desired";
import { describeHaltedReleases, type Outcome } from "../plan/halted-releases";
import { type PlannedHost, planComponent, sharedIdentifier } from "../plan/plan-component";
import { partsOf } from "../plan/plan-host";
import type { ObjectKind } from "../plan/sweep";
import { exportState, type StateEntry } from "../pulumi/exported-state";
import { DockformError, inputError, messageOf } from "../system/errors";
import { interrupt, interrupted } from "../system/interrupt";
import { getOrCreate } from "../system/maps";
import { reportMessage } from "../system/progress";
import type { Reporter } from "../system/report";
import { Activity } from "./activity";
import { type Delivery, fetchComponent } from "./channel";
import { Deletions } from "./deletions";
import { Identity } from "./identity";
import { Moves } from "./moves";
import type { KindName, Stored } from "./stored";

/** The docker plugin pauses for seconds between our calls, and we cannot see it. */
const PLUGIN_PAUSE = 5000;
const WIDEST_SUBJECT = 40;

export interface RunOptions {
  report: Reporter;
  /** Resolves when the reports have arrived. */
  flush?(): Promise<void>;
  detailInterval?: number;
  followsSavedPlan?(): boolean;
  /** Whether the engine may leave resources out, as it does for `--target` and `--exclude`. */
  mayLeaveOut(): boolean;
  /** The `dockform` command starts each run with an empty state, so taking things into state is no news to it. */
  announcesAdoption: boolean;
}

/** A resource that the engine has checked, and so does not leave out. */
interface CheckedResource {
  kind: KindName;
  identifier: string;
  subject: string;
  partial: boolean;
  /** What its state said before. */
  old: Partial<Stored<unknown>>;
}

export class Run {
  readonly hosts = new Hosts((text) => this.say(text));
  readonly activity = new Activity();
  readonly deletions = new Deletions();
  private readonly deliveries = new Map<string, Delivery>();
  private readonly plans = new Map<string, Promise<PlannedHost[]>>();
  private readonly planned: PlannedHost[] = [];
  readonly moves = new Moves(this.planned);
  private readonly checked = new Map<string, CheckedResource>();
  readonly identity = new Identity((component) => this.stateOf(component));
  private readonly outcomes = new Map<string, Outcome>();
  private readonly failedIdentifiers = new Set<string>();
  readonly localBuilds: LocalBuilds = new Map();
  private state?: Promise<StateEntry<Stored<unknown>>[]>;

  constructor(readonly options: RunOptions) {}

  readonly say = (text: string): void => {
    if (!reportMessage(text)) this.options.report({ type: "message", text });
  };

  /** `address` is where the program serves the component. */
  componentAt(address: string): Promise<DesiredComponent> {
    return this.deliveryAt(address).complete;
  }

  /** The engine checks resources one at a time, so the first to be checked waits for the plans of all the hosts. */
  planAt(address: string): Promise<PlannedHost[]> {
    return getOrCreate(this.plans, address, async () => {
      const { outline, complete } = this.deliveryAt(address);
      const hosts = await planComponent(this.hosts, await outline, complete, (...given) =>
        this.identity.idOf(...given),
      );
      for (const { host, desired } of hosts) {
        const other = this.plannedFor(host);
        if (other) throw sharedIdentifier(host.identifier, desired.name, other.desired.name);
      }
      this.planned.push(...hosts);
      return hosts;
    });
  }

  plannedFor(host: Host): PlannedHost | undefined {
    return this.planned.find((each) => each.host === host);
  }

  /** The length of the longest subject in the plans, by which their lines are aligned. */
  get subjectWidth(): number {
    const changes = this.planned.flatMap(({ plan }) => partsOf(plan).flatMap(({ part }) => part.changes));
    return Math.min(
      changes.reduce((most, { subject }) => Math.max(most, subject.length), 0),
      WIDEST_SUBJECT,
    );
  }

  noteChecked(resource: CheckedResource): void {
    this.checked.set(`${resource.identifier} ${resource.kind} ${resource.subject}`, resource);
  }

  wasChecked({ identifier }: Host, kind: KindName, subject: string): boolean {
    return this.checked.has(`${identifier} ${kind} ${subject}`);
  }

  noteOutcome({ key, identifier }: Host, kind: KindName, subject: string, outcome: Outcome): void {
    if (outcome !== "done") this.failedIdentifiers.add(identifier);
    this.outcomes.set(`${key} ${kind} ${subject}`, outcome);
  }

  /**
   * With `--continue-on-error` the engine deletes after a failure too. That takes away what the failed deploy was to
   * replace, and leaves a state that Pulumi refuses if a skipped resource depended on it.
   */
  refuseDeleteAfterFailure({ identifier }: Stored<unknown>): void {
    if (this.failedIdentifiers.has(identifier))
      throw new DockformError("other", "it is not removed, because the deploy has failed. The next run removes it.");
  }

  /** For the stacks on several hosts, of the component that this host belongs to. */
  haltedReleases(host: Host): string[] {
    const { name } = this.plannedFor(host)?.desired ?? {};
    const hosts = this.planned.filter(({ desired }) => desired.name === name);
    return describeHaltedReleases(hosts, (kind, subject) =>
      hosts.map((each) => this.outcomes.get(`${each.host.key} ${kind} ${subject}`)).find(Boolean),
    );
  }

  /** Our resources in Pulumi's state, as it was when the run first asked. The `dockform` command has none. */
  async stateOf({ pulumiStack }: DesiredComponent): Promise<StateEntry<Stored<unknown>>[]> {
    if (!pulumiStack) return [];
    this.state ??= exportState<Stored<unknown>>(pulumiStack).catch((error: unknown) => {
      const missed =
        'This run may overlook "pulumi state protect", "--replace" and what a renamed resource had deployed';
      this.say(`warning: cannot read Pulumi's state: ${messageOf(error)}. ${missed}.`);
      return [];
    });
    return this.state;
  }

  /** The engine refuses to delete a protected stack only last, after another stack may have taken its port. */
  async refuseProtected({ host, desired }: PlannedHost, containers: Container[]): Promise<void> {
    if (containers.length === 0) return;
    const state = await this.stateOf(desired);
    const projects = state.flatMap(({ protect, inputs, outputs }) =>
      protect && inputs?.identifier === host.identifier ? (outputs?.project ?? []) : [],
    );
    const guarded = containers.find(({ project = "" }) => projects.includes(project));
    if (!guarded) return;
    throw inputError(
      `${guarded.name} is in the way, but its stack is protected in Pulumi's state. Put that stack back, or run "pulumi state unprotect" on it.`,
    );
  }

  /** A `pulumi destroy` checks nothing. */
  get isUp(): boolean {
    return this.checked.size > 0 && !this.planned.some(({ desired }) => desired.destroying);
  }

  /**
   * Whether the program declares the thing. Pulumi creates first and deletes last, so after a rename it asks to delete
   * the very thing that the new name stands for.
   */
  declares(host: Host, kind: ObjectKind, name: string): boolean {
    const desired = this.plannedFor(host)?.desired;
    if (!desired) return false;
    return kind === "project"
      ? stacksOf(desired).some(({ project }) => project === name)
      : namesWanted(desired, `${kind}s`).has(name);
  }

  /** A partial run deletes nothing, and neither does one whose context has moved away from the resource's daemon. */
  leavesAlone({ identifier, context, daemon }: Stored<unknown>): boolean {
    const hasMoved = ({ kind, subject, old, identifier: now }: CheckedResource): boolean => {
      if (kind !== "context" || subject !== context || old.identifier !== identifier || old.daemon !== daemon)
        return false;
      const reached = this.planned.find(
        ({ desired }) => desired.identifier === now && desired.contexts.some(({ name }) => name === context),
      );
      return reached !== undefined && (!reached.host.isKnownAs(daemon) || now !== identifier);
    };
    return [...this.checked.values()].some(
      (each) => (each.partial && each.identifier === identifier) || hasMoved(each),
    );
  }

  /** Waits until the engine checks the stack, or has gone quiet without doing so. */
  async includesStack(host: Host, key: string): Promise<boolean> {
    const isChecked = (): boolean => this.wasChecked(host, "stack", key);
    await this.activity.quiet(() => PLUGIN_PAUSE, isChecked);
    return isChecked();
  }

  /** The engine starts nothing new after a failure. Holding the failure back lets all that does not depend on it finish. */
  othersFinished(): Promise<void> {
    const hasUncheckedStacks = (): boolean =>
      this.planned.some(({ host, plan }) =>
        [...plan.stacks.keys()].some((key) => !this.wasChecked(host, "stack", key)),
      );
    return this.activity.quiet(() => (interrupted.aborted ? 0 : hasUncheckedStacks() ? PLUGIN_PAUSE : 300));
  }

  /** Stops what is under way, waits for its clean-up, and releases the locks. */
  async end(): Promise<void> {
    interrupt();
    await this.activity.quiet(() => 0);
    await this.moves.undoAll();
    await this.hosts.unlockAll();
  }

  private deliveryAt(address: string): Delivery {
    return getOrCreate(this.deliveries, address, () => fetchComponent(address));
  }
}
