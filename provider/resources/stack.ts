import { type Change, count, listOf } from "../changes";
import { removeContainers } from "../containers/lifecycle";
import { type Container, type Inventory, listContainers, listNetworks, replicasOf } from "../docker/inventory";
import { isOurs, PROJECT } from "../docker/labels";
import { DockformError } from "../errors";
import type { Host } from "../host/host";
import { getOrCreate } from "../maps";
import { attachedTo } from "../networks/apply";
import { forgetStacks, removeNetwork } from "../removal/apply";
import { unfinishedRestore } from "../snapshots/restore";
import { Deployment, type DesiredStack } from "../stacks/deploy";
import { hasCurrentRules } from "../stacks/entry";
import { planStack, type StackObservation } from "../stacks/plan";
import { describeStack } from "../stacks/steps";
import type { Kind } from "./kind";
import { makeRoom } from "./orphans";
import { Run } from "./run";

export interface ServiceOutputs {
  image: string;
  containers: { id: string; name: string }[];
  ports: Container["ports"];
}

export interface StackSettings {
  guarded?: boolean;
}

export interface StackOutputs {
  project: string;
  services: Record<string, ServiceOutputs>;
}

const planned = new WeakMap<DesiredStack, StackObservation>();
const roomMade = new Map<Host, Promise<void>>();
const byProject = new WeakMap<Inventory, Map<string | undefined, Container[]>>();

export const stack: Kind<DesiredStack, StackSettings, StackOutputs> = {
  noun: "stack",

  async review({ run, host, subject, settings, desired }) {
    const { project } = desired.summary;
    run.declared.add(Run.key(host, "project", project));
    run.unchecked.delete(desired.key);
    const inventory = await host.observe();
    if (!byProject.has(inventory))
      byProject.set(
        inventory,
        Map.groupBy(inventory.containers, (each) => each.project),
      );
    const containers = byProject.get(inventory)?.get(project) ?? [];
    const expected = Object.fromEntries(
      containers.flatMap(({ id }) => (run.expected[id] ? [[id, run.expected[id]]] : [])),
    );
    const seen = await new Deployment(host, desired).observe(inventory, containers, expected);
    const { steps, networks, dropped, warnings } = planStack(desired.summary, seen);
    refuseSharedNetworks(project, networks, inventory);
    planned.set(desired, seen);

    // A fileset's line has announced the restarts that it causes.
    const shown = steps.filter(
      ({ forFileset, service }) => !forFileset || replicasOf(containers, service).every(({ id }) => !expected[id]),
    );
    const changes: Change[] = describeStack(subject, shown, dropped);
    const entry = (await host.record()).get("stacks", project);
    const adopted = containers.filter(({ service }) => !steps.some((step) => step.service === service));
    if (!entry && adopted.length > 0) {
      changes.unshift({
        subject,
        action: "adopt",
        text: `adopt ${count(adopted.length, "container")}, restarting none of them`,
      });
    }
    const isRecorded =
      entry?.key === desired.key &&
      entry.discovered === desired.discovered &&
      entry.guarded === settings.guarded &&
      desired.summary.services.every(
        (service) =>
          service.name in entry.services && hasCurrentRules(service, containers, entry.services[service.name]),
      );
    return {
      changes,
      warnings: [...warnings, ...(await halfRestored(host, desired))],
      announced: describeStack(
        subject,
        steps.filter((step) => !shown.includes(step)),
        [],
      ),
      pending: !isRecorded,
      current: outputsOf(desired, containers),
      isStale: (outputs) => outputs.project !== project,
    };
  },

  async apply({ run, host, settings, desired, approved }) {
    const [problem] = await halfRestored(host, desired);
    if (problem) throw new DockformError("other", `${problem} Restore the volume before its services start.`);
    const clear = (): Promise<void> => getOrCreate(roomMade, host, () => makeRoom(run.groups.get(host), approved));
    return outputsOf(
      desired,
      await new Deployment(host, desired, settings.guarded).apply(planned.get(desired) as StackObservation, clear),
    );
  },

  partial: ({ desired }) => outputsOf(desired, []),

  async read(host, { project, services }) {
    const { containers } = await host.observe();
    const own = containers.filter((container) => container.project === project);
    return {
      services: Object.fromEntries(
        Object.entries(services).map(([name, { image }]) => [name, serviceOutputs(image, replicasOf(own, name))]),
      ),
    };
  },

  async remove(run, host, { project }) {
    const key = Run.key(host, "project", project);
    run.retained.delete(key);
    if (run.declared.has(key)) return;
    const { docker } = host.daemon;
    const containers = await listContainers(docker, { label: [`${PROJECT}=${project}`] });
    await removeContainers(
      host,
      containers.filter((container) => isOurs(container, host.identifier)),
    );
    const networks = [...(await listNetworks(docker)).values()].filter(
      (network) => network.labels[PROJECT] === project && isOurs(network, host.identifier),
    );
    for (const network of networks.filter(({ name }) => !run.declared.has(Run.key(host, "network", name)))) {
      const users = attachedTo(network.name, await listContainers(docker, { network: [network.name] }));
      if (!users.some((user) => isOurs(user, host.identifier))) await removeNetwork(host, network);
    }
    await forgetStacks(host, [project]);
  },
};

/** Compose would stop the stack's own services, and then fail to remove the network from under the others. */
function refuseSharedNetworks(own: string, changing: string[], { containers }: Inventory): void {
  for (const name of changing) {
    const others = attachedTo(name, containers).filter(({ project }) => project !== own);
    if (others.length === 0) continue;
    throw new DockformError(
      "input",
      `Compose cannot change network ${name} while ${listOf(others.map((each) => each.name))} uses it. Make it external, ` +
        'and declare it under the context\'s "networks": then its containers rejoin.',
    );
  }
}

async function halfRestored(host: Host, { summary }: DesiredStack): Promise<string[]> {
  const record = await host.record();
  // Taking the volume's turn first lets a restore that is under way end.
  const asked = summary.volumes.map(({ name }) =>
    record.get("restores", name)?.unfinished
      ? host.exclusively(`volume ${name}`, async () => unfinishedRestore(name, record.get("restores", name)))
      : undefined,
  );
  return (await Promise.all(asked)).filter((problem) => problem !== undefined);
}

function outputsOf({ summary }: DesiredStack, containers: Container[]): StackOutputs {
  const services = summary.services.map(({ name, image }) => [
    name,
    serviceOutputs(image, replicasOf(containers, name)),
  ]);
  return { project: summary.project, services: Object.fromEntries(services) };
}

function serviceOutputs(image: string, replicas: Container[]): ServiceOutputs {
  return {
    image,
    containers: replicas.map(({ id, name }) => ({ id, name })),
    ports: replicas.flatMap(({ ports }) => ports),
  };
}
