/** Runs a task in a copy of a service's container. So it gets what is deployed, and needs neither files nor keys. */

import { createFrom, ownConfigOf, settingsOf } from "../containers/copies";
import { runDockerAttached } from "../docker/cli";
import { inspectImage } from "../docker/image-identity";
import type { Container } from "../docker/inventory";
import { ONE_OFF, PROJECT, SERVICE } from "../docker/labels";
import { withContainerOwners } from "../docker/owners";
import type { SavedContainer } from "../host/entries";
import type { Host } from "../host/host";
import { isRecorded } from "../stacks/entry";
import { readCopiedFiles } from "../stacks/rollback/copied-files";
import { type Task, withOneOff } from "./task";

/** Returns the task's exit code. */
export async function runInCopyOf(host: Host, replica: Container, task: Task): Promise<number | undefined> {
  const { daemon } = host;
  const { project = "", service = "", volumes } = replica;
  const container = daemon.docker.getContainer(replica.id);
  const [details, record] = await Promise.all([container.inspect(), host.record()]);
  const entry = record.get("stacks", project)?.services[service];
  const known = isRecorded([replica], entry) ? entry?.copiedFiles : undefined;
  const files = await withContainerOwners(daemon, await readCopiedFiles(container, details, { known, likely: [] }));
  // A build by someone else may have deleted the container's own image.
  const imageId = (await inspectImage(daemon.docker, details.Image)) ? details.Image : details.Config.Image;

  return withOneOff(host, { project, service, volumes }, async ({ name, labels, signal }) => {
    const id = await createFrom(daemon.docker, {
      ...asOneOff(settingsOf(details), task, labels),
      name,
      imageId,
      files,
    });
    return runDockerAttached(daemon, ["start", "--attach", "--interactive", id], signal);
  });
}

/** It has none of the replica's labels, aliases, addresses and ports, so that no request reaches it. */
function asOneOff(saved: SavedContainer, task: Task, labels: Record<string, string>): SavedContainer {
  const { config, hostConfig, networks } = saved;
  const { command, entrypoint, variables, user, workdir, hasTerminal } = task;
  const nameOf = (variable: string): string | undefined => variable.split("=")[0];
  const others = (config.Env ?? []).filter((old) => !variables.some((given) => nameOf(given) === nameOf(old)));
  const own = {
    ...ownConfigOf(saved),
    Cmd: command.length > 0 || entrypoint !== undefined ? command : config.Cmd,
    Entrypoint: entrypoint === undefined ? config.Entrypoint : [entrypoint],
    Env: [...others, ...variables],
    User: user ?? config.User,
    WorkingDir: workdir ?? config.WorkingDir,
    Labels: { ...labels, [PROJECT]: config.Labels[PROJECT], [SERVICE]: config.Labels[SERVICE], [ONE_OFF]: "True" },
    Healthcheck: { Test: ["NONE"] },
    MacAddress: undefined,
    ...{ Tty: hasTerminal, OpenStdin: true, StdinOnce: true },
    ...{ AttachStdin: true, AttachStdout: true, AttachStderr: true },
  };
  const attachments = Object.entries(networks).map(([network, { container, links, driverOptions }]) => [
    network,
    { container, links, driverOptions, aliases: [] },
  ]);
  return {
    ...saved,
    config: own as SavedContainer["config"],
    hostConfig: {
      ...hostConfig,
      AutoRemove: true,
      RestartPolicy: { Name: "no" },
      PortBindings: {},
      PublishAllPorts: false,
    },
    networks: Object.fromEntries(attachments),
    volumes: [],
  };
}
