/** Looks at each host by itself, so that one which is down hides none of the others. */

import { formatChange, kindOf, messageOf } from "../../provider/basics";
import {
  type BackupHealth,
  type Host,
  Hosts,
  type LockHolder,
  listContainers,
  listUnfinished,
  type PlannedHost,
  partsOf,
  planDespiteProblems,
  renderedStacksOf,
  schedulerOf,
  type Unfinished,
  withContexts,
} from "../../provider/command";
import type { DesiredComponent } from "../../provider/projects";
import type { Model } from "../../sdk/manifest/model";
import { remark } from "../output";
import { desiredStateOf, type SelectedProject } from "../planning";
import { findNotBackedUp, type NotBackedUp } from "./coverage";
import { type FullDisk, findFullDisk } from "./disk";
import { otherServices, type ServiceStatus, servicesOf } from "./services";

export interface HostStatus {
  /** Several contexts may lead to one daemon. */
  contexts: string[];
  state: "up" | "down";
  /** Why it is down, or could not be looked at. */
  error: string | null;
  fullDisk: FullDisk | null;
  engine: string | null;
  lock: LockHolder | null;
  services: ServiceStatus[];
  /** `ok` is false if the last run failed, one is overdue, or the scheduler does not run. */
  backups: (BackupHealth & { ok: boolean })[];
  notBackedUp: NotBackedUp[];
  /** Work that has begun and not ended. It is under way if the host is locked. */
  unfinished: Unfinished[];
  /** The lines that `plan` would print. */
  changes: string[];
  warnings: string[];
}

export async function statusOfHosts(project: SelectedProject): Promise<HostStatus[]> {
  const hosts = new Hosts(remark);
  const [outline, complete] = desiredStateOf(project);
  const contexts = outline.contexts.filter(({ contacted }) => contacted);
  // A host that is down is an answer, and nothing to wait for.
  const openings = contexts.map(({ connection }) =>
    hosts.open({ ...connection, connectTimeout: undefined }, outline.identifier),
  );
  const known = complete.catch(() => outline);
  const opened = await Promise.allSettled(openings);

  const groups = Map.groupBy(
    contexts.map(({ name }) => name),
    (_, index) => {
      const result = opened[index] as PromiseSettledResult<Host>;
      return result.status === "fulfilled" ? result.value : result;
    },
  );
  const statuses = [...groups].map(async ([host, names]) => {
    if ("reason" in host) return failed(names, host.reason);
    const looking = host.daemon.watch(() => findFullDisk(host.daemon)).catch(() => null);
    try {
      const [[planned], lock] = await Promise.all([
        planDespiteProblems(
          hosts,
          contactingOnly(outline, names),
          known.then((all) => contactingOnly(all, names)),
        ),
        host.daemon.watch(() => host.lock.holder()),
      ]);
      return { ...statusOf(names, project.model, planned as PlannedHost, lock), fullDisk: await looking };
    } catch (error) {
      const fullDisk = (await looking) ?? (await findFullDisk(host.daemon, error));
      // A plan needs a helper container, and a list of what runs does not.
      const containers = fullDisk ? await listContainers(host.daemon.docker, {}).catch(() => []) : [];
      const desired = { ...(await known), contexts: (await known).contexts.filter(({ name }) => names.includes(name)) };
      return { ...failed(names, error), fullDisk, services: otherServices(desired, containers) };
    }
  });
  return Promise.all(statuses);
}

function contactingOnly(component: DesiredComponent, names: string[]): DesiredComponent {
  return withContexts(component, (each) => ({ ...each, contacted: names.includes(each.name) }));
}

function statusOf(contexts: string[], model: Model, planned: PlannedHost, lock?: LockHolder): HostStatus {
  const parts = partsOf(planned.plan);
  const { record, inventory } = planned.observed;
  return {
    contexts,
    state: "up",
    error: null,
    fullDisk: null,
    engine: planned.host.daemon.version,
    lock: lock ?? null,
    services: servicesOf(planned),
    backups: backupsOf(planned),
    notBackedUp: findNotBackedUp(model, renderedStacksOf(planned.desired)),
    unfinished: listUnfinished(record, inventory.containers, contexts[0] as string),
    changes: parts.flatMap(({ part }) =>
      part.changes.filter(({ action }) => action !== "adopt").map((change) => formatChange(change)),
    ),
    warnings: [
      ...planned.plan.problems,
      ...parts.flatMap(({ subject, part }) => part.warnings.map((text) => `${subject}: ${text}`)),
    ],
  };
}

function backupsOf({ plan, observed, host }: PlannedHost): HostStatus["backups"] {
  return [...plan.backups.values()].map(({ health }) => {
    const isStopped =
      health.schedule !== null && schedulerOf(health.name, host.identifier, observed.inventory)?.state !== "running";
    return { ...health, ok: health.outcome !== "failed" && !health.overdue && !isStopped };
  });
}

function failed(contexts: string[], error: unknown): HostStatus {
  const state = kindOf(error) === "unreachable" ? "down" : "up";
  const text = messageOf(error).replace(/^context \S+: /, "");
  return {
    contexts,
    state,
    error: text,
    fullDisk: null,
    engine: null,
    lock: null,
    services: [],
    backups: [],
    notBackedUp: [],
    unfinished: [],
    changes: [],
    warnings: [],
  };
}
