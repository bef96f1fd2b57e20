import { setTimeout as sleep } from "node:timers/promises";
import type { Contents } from "../filesets/probe";
import { type Host, Hosts } from "../host/host";
import type { Owed } from "../host/record";
import type { Reporter } from "../report";
import type { DesiredComponent, DesiredContext } from "../specs";
import { interrupted } from "../system/interrupt";

/** The contexts of one component that lead to one daemon. */
export interface Group {
  host: Host;
  component: DesiredComponent;
  contexts: DesiredContext[];
}

export type ObjectKind = "context" | "volume" | "network" | "project" | "snapshot";

/** What the calls of one Pulumi run share. The engine starts one provider process for each run. */
export class Run {
  readonly hosts = new Hosts((text) => this.say(`warning: ${text}`));
  /** By component. */
  readonly preflights = new Map<string, Promise<Group[]>>();
  readonly groups = new Map<Host, Group>();
  /** By `Run.key` of a volume: what it held when the run began, or since it was last restored. */
  readonly contents = new Map<string, Promise<Contents>>();
  /** What the filesets that were checked will owe to containers. */
  readonly expected: Owed = {};
  /** Identifiers that a deployment or a target narrows. */
  readonly partial = new Set<string>();
  /** `identifier/context/daemon` of each daemon that a context has moved away from. */
  readonly left = new Set<string>();
  /**
   * Objects that the program declares. Pulumi creates first and deletes last, so after a rename it asks to delete the
   * very thing that the new name stands for.
   */
  readonly declared = new Set<string>();
  /** Objects that the state knew when a `destroy` began, and that the engine has not asked to delete: it retains them. */
  readonly retained = new Set<string>();
  /** Stacks that the engine has yet to check. */
  readonly unchecked = new Set<string>();
  /** Whether anything was checked; a `destroy` checks nothing. */
  isUp = false;
  private busy = 0;
  private lastActive = 0;

  /** The `dockform` command starts each run with an empty state, so taking things into state is no news to it. */
  constructor(
    readonly report: Reporter,
    readonly announcesAdoption = true,
  ) {}

  static key(host: Host, kind: ObjectKind, name: string): string {
    return `${host.daemon.id}/${kind}/${name}`;
  }

  readonly say = (text: string): void => this.report({ type: "message", text });

  async track<T>(work: () => Promise<T>): Promise<T> {
    this.busy++;
    try {
      return await work();
    } finally {
      this.busy--;
      this.lastActive = Date.now();
    }
  }

  /** Resolves when no call is under way and none has come for a while. */
  async quiet(milliseconds: () => number): Promise<void> {
    while (this.busy > 0 || Date.now() - this.lastActive < milliseconds()) await sleep(25);
  }

  /**
   * The engine starts nothing new after a failure. Holding the failure back until it has gone quiet lets everything
   * that does not depend on it finish. The longer wait covers the docker plugin's pauses, which we cannot see.
   */
  othersFinished(): Promise<void> {
    return this.quiet(() => (interrupted.aborted ? 0 : this.unchecked.size > 0 ? 5000 : 300));
  }
}
