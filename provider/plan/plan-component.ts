/** From a manifest's desired state to a plan for each of its hosts. Both the provider and the command start here. */

import type { Host } from "../host/host";
import type { Hosts } from "../host/hosts";
import { inItsFolder } from "../stacks/folder-of-copy";
import { removeAbandonedCopies } from "../stacks/rollback/data";
import { keepImagesOf } from "../stacks/rollback/kept-images";
import { withNewFilesNoted } from "../stacks/watched-traits";
import { hasWork } from "../system/changes";
import { digestOf } from "../system/digest";
import { DockformError, gather, inputError } from "../system/errors";
import { planAcrossHosts } from "./across-hosts";
import {
  contextNamed,
  type DesiredComponent,
  type DesiredHost,
  filesetsOf,
  renderedStacksOf,
  withContexts,
} from "./desired";
import { type FirstLook, observeHost, probeFilesets, takeFirstLook, withAllJoins } from "./observe";
import type { ObservedHost } from "./observed";
import { type HostPlan, partsOf, planHost } from "./plan-host";
import { addStackMoves } from "./stack-moves";
import { destroyPart } from "./sweep";

/** Gives the ID of the run's Pulumi stack. `mayHaveOne` is false if no host knows any. */
type FindOwnerId = (component: DesiredComponent, mayHaveOne: boolean) => Promise<string | undefined>;

/** A host, what is asked of it, what it held when the run began, and the plan that follows from those. */
export class PlannedHost {
  plan: HostPlan;

  constructor(
    readonly host: Host,
    public desired: DesiredHost,
    public observed: ObservedHost,
  ) {
    this.plan = planHost(desired, observed);
  }

  get parts(): ReturnType<typeof partsOf> {
    return this.desired.destroying ? [destroyPart(this.desired, this.observed)] : partsOf(this.plan);
  }

  /** For what only the check of one resource brings to light. */
  replan(desired: DesiredHost): void {
    this.desired = desired;
    this.plan = planHost(desired, this.observed);
  }

  /** A restore has replaced what the volume held, so its fileset is planned again. */
  async noteRestored(volume: string): Promise<void> {
    const filesets = filesetsOf(this.desired).filter((fileset) => fileset.volume === volume);
    if (filesets.length === 0 || !this.observed.inventory.volumes.has(volume)) return;
    const contents = await probeFilesets(this.host, filesets);
    this.observed = { ...this.observed, contents: new Map([...this.observed.contents, ...contents]) };
    this.plan = planHost(this.desired, this.observed);
  }

  /** The plan of a run that leaves these filesets out. */
  planWithout(filesets: string[]): HostPlan {
    const desired = withContexts(this.desired, (context) => ({
      ...context,
      filesets: context.filesets.filter(({ key }) => !filesets.includes(key)),
    }));
    return planHost(desired, this.observed);
  }
}

/**
 * Plans all of a component's hosts at once, and throws if any has a problem. `outline` is the component before its
 * stacks are rendered and its filesets hashed: the hosts are reached and observed while `complete` is worked out.
 */
export async function planComponent(
  hosts: Hosts,
  outline: DesiredComponent,
  complete: Promise<DesiredComponent>,
  findOwnerId?: FindOwnerId,
): Promise<PlannedHost[]> {
  const planned = await planDespiteProblems(hosts, outline, complete, findOwnerId);
  if (!outline.destroying) await addStackMoves(planned);
  planAcrossHosts(planned);
  // The half-moved volumes of a replaced server are a problem only until their context has been checked.
  refuseProblems(
    planned.filter(({ desired, observed }) => !desired.pulumiStack || observed.record.all("newHosts").length === 0),
  );
  // The run has its locks by now, so the plan stays true until it is carried out.
  if (outline.approved && outline.approved !== digestOfPlan(planned))
    throw new DockformError("outdated", "the host has changed since the plan was shown");
  return planned;
}

/** Leaves out what may differ without harm: warnings, adoptions, the order, and a volume's size. */
export function digestOfPlan(planned: Pick<PlannedHost, "parts">[]): string {
  const lines = planned
    .flatMap(({ parts }) => parts)
    .flatMap(({ part }) =>
      part.changes
        .filter(({ action }) => action !== "adopt")
        .map(({ subject, text, removes = [] }) =>
          [subject, text.replace(/\([\d.]+ \w?B\)/, ""), ...removes.toSorted()].join(),
        )
        .concat(part.changes.some(({ action }) => action === "update") ? digestOf(part.replaces) : []),
    );
  return digestOf(lines.sort());
}

export function refuseProblems(planned: PlannedHost[]): void {
  const problems = new Set(planned.flatMap(({ plan }) => plan.problems));
  if (problems.size > 0) throw inputError([...problems].join("\n"));
}

/** For a caller that only looks, and carries nothing out. */
export async function planDespiteProblems(
  hosts: Hosts,
  outline: DesiredComponent,
  complete: Promise<DesiredComponent>,
  findOwnerId?: FindOwnerId,
): Promise<PlannedHost[]> {
  const looking = reachHosts(hosts, outline).then(async (reached) => {
    await awaitTurn(hosts, [...reached.keys()], outline, complete);
    return gather(
      [...reached].map(([host, names]) =>
        host.daemon.watch(async () => {
          const first = await takeFirstLook(host, onlyContexts(outline, names));
          const { name: context, snapshots } = contextNamed(outline, names[0] as string);
          if (outline.locks === "take") await removeAbandonedCopies(host, { context, snapshots });
          if (outline.locks && !outline.destroying) await prepareForOutsideChanges(host, first);
          return { host, names, first };
        }),
      ),
    );
  });
  // A fault in the project is reported before one of a host, and only once the helper containers are gone.
  await Promise.allSettled([looking, complete]);
  const [known, looked] = [await complete, await looking];
  const mayHaveOne =
    looked.some(({ first }) => first.record.all("owners").length > 0) ||
    known.contexts.some(({ contacted }) => !contacted);
  const component = { ...known, ownerId: await findOwnerId?.(known, mayHaveOne) };

  const plans = looked.map(({ host, names, first }) =>
    host.daemon.watch(async () => {
      const desired = await inTheirFolders(host, onlyContexts(component, names));
      const planned = await planOnHost(host, desired, await observeHost(host, desired, first));
      if (outline.locks) await completeEntries(planned);
      return planned;
    }),
  );
  return gather(plans);
}

/** Someone may build an image or upgrade Docker before the next run. So even a deploy with nothing to change does this. */
async function prepareForOutsideChanges(host: Host, { inventory }: FirstLook): Promise<void> {
  await keepImagesOf(host, inventory.containers);
  await (await host.record()).noteDaemon();
}

/** Notes new mounted files, and what an earlier release has not noted. Neither is a change to the stack. */
async function completeEntries({ host, plan }: PlannedHost): Promise<void> {
  const record = await host.record();
  const writes = [...plan.stacks.values()].map((stack) => {
    const { watched, summary, data = stack.seen.entry?.data } = stack.desired;
    const { entry } = stack.seen;
    if (!entry || hasWork(stack)) return undefined;
    return record.set("stacks", summary.project, {
      ...(watched ? withNewFilesNoted(entry, summary.services) : entry),
      data,
    });
  });
  await Promise.all(writes);
}

export function sharedIdentifier(identifier: string, ...components: string[]): DockformError {
  return inputError(
    `the components ${components.sort().join(" and ")} both use the identifier "${identifier}" on one daemon, ` +
      "so each would remove the other's containers. Give each its own identifier.",
  );
}

async function awaitTurn(
  hosts: Hosts,
  reached: Host[],
  { locks }: DesiredComponent,
  complete: Promise<DesiredComponent>,
): Promise<void> {
  if (!locks) return;
  // A project that has a fault need not wait for another run to learn of it.
  const giveUpOnFault = (): Promise<unknown> => Promise.race([complete, Promise.resolve()]);
  if (locks === "take") await hosts.lockAll(reached, giveUpOnFault);
  else await gather(reached.map(({ daemon, lock }) => daemon.watch(() => lock.awaitFree(giveUpOnFault))));
}

async function planOnHost(host: Host, desired: DesiredHost, observed: ObservedHost): Promise<PlannedHost> {
  const planned = new PlannedHost(host, desired, observed);
  const mayDisturb = partsOf(planned.plan).some(({ part }) =>
    part.changes.some(({ action }) => action === "update" || action === "delete"),
  );
  return mayDisturb ? new PlannedHost(host, desired, await withAllJoins(host, desired, observed)) : planned;
}

/** The names of the contexts that lead to each host. */
async function reachHosts(hosts: Hosts, component: DesiredComponent): Promise<Map<Host, string[]>> {
  const { identifier } = component;
  const contacted = component.contexts.filter((context) => context.contacted);
  const opened = await gather(contacted.map(({ connection }) => hosts.open(connection, identifier)));
  for (const other of component.sameIdentifierComponents) {
    // If the other component's host is down, that is its own failure to report.
    const host = await hosts.open(other.connection, identifier).catch(() => undefined);
    if (host && opened.includes(host)) throw sharedIdentifier(identifier, component.name, other.name);
  }
  return Map.groupBy(
    contacted.map(({ name }) => name),
    (_, position) => opened[position] as Host,
  );
}

async function inTheirFolders(host: Host, desired: DesiredHost): Promise<DesiredHost> {
  const placed = await gather(renderedStacksOf(desired).map((stack) => inItsFolder(host, stack)));
  const byKey = new Map(placed.map((stack) => [stack.key, stack]));
  return withContexts(desired, (context) => ({
    ...context,
    stacks: context.stacks.map((outline) => ({ ...outline, desired: byKey.get(outline.key) })),
  }));
}

function onlyContexts(component: DesiredComponent, names: string[]): DesiredHost {
  return { ...component, contexts: component.contexts.filter(({ name }) => names.includes(name)) };
}
