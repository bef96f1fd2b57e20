/** Looks at each host by itself, so that one which is down hides none of the others. */
import { schedulerOf } from "../../provider/backups/part";
import type { BackupHealth } from "../../provider/backups/schedule";
import type { Host } from "../../provider/host/host";
import { Hosts } from "../../provider/host/hosts";
import type { LockHolder } from "../../provider/host/lock";
import type { DesiredComponent } from "../../provider/plan/desired";
import { type PlannedHost, planDespiteProblems } from "../../provider/plan/plan-component";
import { partsOf } from "../../provider/plan/plan-host";
import { formatChange } from "../../provider/system/changes";
import { kindOf, messageOf } from "../../provider/system/errors";
import { remark } from "../output";
import { desiredStateOf, type SelectedProject } from "../planning";
import { type ServiceStatus, servicesOf } from "./services";

export interface HostStatus {
  /** Several contexts may lead to one daemon. */
  contexts: string[];
  state: "up" | "down";
  /** Why it is down, or could not be looked at. */
  error: string | null;
  engine: string | null;
  lock: LockHolder | null;
  services: ServiceStatus[];
  /** `ok` is false if the last run failed, one is overdue, or the scheduler does not run. */
  backups: (BackupHealth & { ok: boolean })[];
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
    try {
      if ("reason" in host) throw host.reason;
      const [[planned], lock] = await Promise.all([
        planDespiteProblems(
          hosts,
          contactingOnly(outline, names),
          known.then((all) => contactingOnly(all, names)),
        ),
        host.daemon.watch(() => host.lock.holder()),
      ]);
      return statusOf(names, planned as PlannedHost, lock);
    } catch (error) {
      return failed(names, error);
    }
  });
  return Promise.all(statuses);
}

function contactingOnly(component: DesiredComponent, names: string[]): DesiredComponent {
  return {
    ...component,
    contexts: component.contexts.map((each) => ({ ...each, contacted: names.includes(each.name) })),
  };
}

function statusOf(contexts: string[], planned: PlannedHost, lock?: LockHolder): HostStatus {
  const parts = partsOf(planned.plan);
  return {
    contexts,
    state: "up",
    error: null,
    engine: planned.host.daemon.version,
    lock: lock ?? null,
    services: servicesOf(planned),
    backups: backupsOf(planned),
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
    engine: null,
    lock: null,
    services: [],
    backups: [],
    changes: [],
    warnings: [],
  };
}
