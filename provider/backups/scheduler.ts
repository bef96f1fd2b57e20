/** Deploys the container that runs a backup on its schedule, and removes it. */
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type Docker from "dockerode";
import { writeFiles } from "../containers/files";
import { awaitHealth } from "../containers/health";
import { removeContainers } from "../containers/lifecycle";
import { type OwnImage, ownImage, pullOwnImage, variableOf } from "../docker/helper";
import { inspectImage } from "../docker/image-identity";
import { type Container, listContainers } from "../docker/inventory";
import { BACKUP, BACKUP_CONTEXT, BACKUP_TRAITS, IDENTIFIER } from "../docker/labels";
import type { Host } from "../host/host";
import { digestOf, sha256 } from "../system/digest";
import { gather } from "../system/errors";
import type { BackupSpec } from "../system/specs";
import { type DesiredBackup, schedulerOf, schedulerTraits, whyOutdated } from "./part";
import { scheduleText } from "./schedule";

export interface SchedulerOrders {
  identifier: string;
  backup: BackupSpec;
}

const IMAGES: OwnImage[] = ["helper", "restic", "node"];
const FOLDER = "/scheduler";
const START_SECONDS = 4;

export function programDigest(): string {
  return digestOf([sha256(readProgram()), IMAGES.map(ownImage)]);
}

export async function applyScheduler(host: Host, desired: DesiredBackup): Promise<void> {
  const { spec } = desired;
  const record = await host.record();
  // Without a schedule, a scheduler is among the things that have left the manifest.
  if (!spec.schedule) return record.set("schedules", spec.name, undefined);
  const text = scheduleText(spec);
  if (record.get("schedules", spec.name)?.text !== text)
    await record.set("schedules", spec.name, { text, since: Date.now() });

  const { daemon } = host;
  const old = await findScheduler(host, spec.name);
  if (old && !whyOutdated(desired, old)) return;
  // The scheduler has none of the user's logins, so it must find its images there.
  await gather(
    IMAGES.map(ownImage).map(
      async (image) => (await inspectImage(daemon.docker, image)) ?? pullOwnImage(daemon.docker, image),
    ),
  );
  await removeContainers(host, old ? [old] : []);
  const container = await daemon.docker.createContainer(optionsFor(host, desired));
  const orders: SchedulerOrders = { identifier: host.identifier, backup: spec };
  await writeFiles(container, [
    { path: `${FOLDER}/main.js`, content: readProgram(), mode: 0o644 },
    { path: `${FOLDER}/orders.json`, content: Buffer.from(JSON.stringify(orders)), mode: 0o600 },
  ]);
  await container.start();
  const started = (await findScheduler(host, spec.name)) as Container;
  await awaitHealth(daemon, [{ ...started, service: "the scheduler" }], { seconds: START_SECONDS });
}

/** The repository is left as it is. */
export async function removeScheduler(host: Host, name: string): Promise<void> {
  const scheduler = await findScheduler(host, name);
  await removeContainers(host, scheduler ? [scheduler] : []);
  await (await host.record()).set("schedules", name, undefined);
}

async function findScheduler({ daemon, identifier }: Host, name: string): Promise<Container | undefined> {
  return schedulerOf(name, identifier, { containers: await listContainers(daemon.docker, { label: [BACKUP] }) });
}

function readProgram(): Buffer {
  return readFileSync(join(dirname(require.resolve("pulumi-dockform/package.json")), "dist/scheduler.js"));
}

function optionsFor({ daemon, identifier }: Host, desired: DesiredBackup): Docker.ContainerCreateOptions {
  const { name, context } = desired.spec;
  return {
    name: `dockform-backup-${identifier}-${name}`,
    // It is what a run that waits for the lock is told.
    Hostname: `backup-${name}`.replace(/[^a-z0-9-]/g, "-").slice(0, 60),
    Image: ownImage("node"),
    Entrypoint: ["node", `${FOLDER}/main.js`, `${FOLDER}/orders.json`],
    User: "0:0",
    // Nobody watches it, and another server's prune may take long.
    Env: [...IMAGES.map((kind) => `${variableOf(kind)}=${ownImage(kind)}`), "DOCKFORM_LOCK_TIMEOUT=1h"],
    Labels: {
      [IDENTIFIER]: identifier,
      [BACKUP]: name,
      [BACKUP_CONTEXT]: context,
      [BACKUP_TRAITS]: JSON.stringify(schedulerTraits(desired)),
    },
    StopTimeout: 120,
    HostConfig: {
      NetworkMode: "host",
      UsernsMode: "host",
      SecurityOpt: ["label=disable"],
      RestartPolicy: { Name: "unless-stopped" },
      Mounts: [{ Type: "bind", Source: daemon.socketOnHost, Target: "/var/run/docker.sock" }],
    },
  };
}
