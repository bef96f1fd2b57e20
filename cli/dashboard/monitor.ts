/** Keeps a current list of each host's containers. A host that is lost is tried again until it is back. */

import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { DockformError, messageOf } from "../../provider/basics";
import {
  BACKUP_CONTEXT,
  type Container,
  type Host,
  HostRecord,
  Hosts,
  type InventoryWithoutImages,
  isOurs,
  type RecordReader,
  RecordVolume,
} from "../../provider/command";
import type { Selection } from "../../sdk/desired/selection";
import { type ContextModel, type Model, type StackModel, stacksIn } from "../../sdk/manifest/model";
import { contextOf } from "../../sdk/manifest/names";
import { likelyProject } from "../../sdk/manifest/stacks";

export interface HostView {
  context: ContextModel;
  /** Missing while it is not reached. */
  host?: Host;
  inventory?: InventoryWithoutImages;
  record?: RecordReader;
  error?: string;
}

/** A container, or the place of a host or a stack that has none to show. */
export interface Row {
  /** It stays the same when a deploy replaces the container. */
  key: string;
  view: HostView;
  /** `context/stack`, or the context alone. */
  group: string;
  stack?: StackModel;
  container?: Container;
}

const POLL = 2000;
const ANSWER_LIMIT = 10_000;

export class Monitor extends EventEmitter<{ change: []; message: [string] }> {
  readonly views: HostView[];

  constructor(
    readonly model: Model,
    private readonly selection: Selection,
  ) {
    super();
    this.views = model.contexts.filter(({ name }) => selection.hasContext(name)).map((context) => ({ context }));
    for (const view of this.views) void this.watch(view);
  }

  get rows(): Row[] {
    return this.views.flatMap((view) => {
      const rows = view.host ? this.rowsOf(view) : [];
      return rows.length > 0 ? rows : [{ key: view.context.name, view, group: view.context.name }];
    });
  }

  async refresh(view: HostView): Promise<void> {
    try {
      const hosts = new Hosts((text) => this.emit("message", text));
      const host =
        view.host ??
        (await hosts.open({ ...view.context.connection, connectTimeout: undefined }, this.model.identifier));
      const inventory = await inTime(host.observeAgain());
      const projects = ({ containers }: InventoryWithoutImages): string =>
        [...new Set(containers.map(({ project }) => project))].join();
      const isKnown = view.host && view.inventory && projects(view.inventory) === projects(inventory);
      const record = isKnown
        ? view.record
        : await inTime(HostRecord.read(new RecordVolume(host.daemon, host.identifier)));
      Object.assign(view, { host, inventory, record, error: undefined });
    } catch (error) {
      view.host?.daemon.stopWork(new DockformError("unreachable", "the host is out of reach"));
      Object.assign(view, { host: undefined, error: messageOf(error).replace(/^context \S+: /, "") });
    }
    this.emit("change");
  }

  private async watch(view: HostView): Promise<void> {
    for (;;) {
      await this.refresh(view);
      await sleep(POLL);
    }
  }

  private rowsOf(view: HostView): Row[] {
    const { context, host, inventory, record } = view;
    const allStacks = stacksIn(this.model);
    const sharing = this.views.filter((other) => other.host?.key === host?.key).map((other) => other.context);
    const groupOf = ({ project = "", labels }: Container): string =>
      (labels[BACKUP_CONTEXT] && `${labels[BACKUP_CONTEXT]}/backups`) ??
      record?.get("stacks", project)?.key ??
      sharing.flatMap(({ stacks }) => stacks).find((stack) => likelyProject(stack) === project)?.key ??
      `${sharing[0]?.name}/${project}`;
    const ours = inventory?.containers.filter((each) => isOurs(each, this.model.identifier)) ?? [];
    const byGroup = Map.groupBy(ours, groupOf);
    const groups = new Set([...context.stacks.map(({ key }) => key), ...byGroup.keys()]);
    return [...groups]
      .filter((group) => contextOf(group) === context.name && this.selection.hasStack(group))
      .sort()
      .flatMap((group): Row[] => {
        const base = { view, group, stack: allStacks.find(({ key }) => key === group) };
        return (
          byGroup.get(group)?.map((container) => ({ ...base, key: `${group} ${container.name}`, container })) ?? [
            { ...base, key: group },
          ]
        );
      });
  }
}

function inTime<T>(work: Promise<T>): Promise<T> {
  const late = sleep(ANSWER_LIMIT, undefined, { ref: false }).then(() =>
    Promise.reject(new DockformError("other", "it does not answer")),
  );
  return Promise.race([work, late]);
}
