/** Runs a service's hooks through the Docker API. A snapshot or a destroy has no Compose files at hand to run them from. */

import type Docker from "dockerode";
import type { Daemon } from "../docker/daemon";
import { framesOf } from "../docker/frames";
import { helperLabels, using } from "../docker/helper";
import { inspectImage } from "../docker/image-identity";
import { pullImage } from "../docker/images";
import type { Container } from "../docker/inventory";
import { withContainerOwners } from "../docker/owners";
import type { Hook, InitHook } from "../docker/service-rules";
import { DockformError } from "../system/errors";
import { hide } from "../system/masking";
import { during } from "../system/progress";
import { readFile, writeFiles } from "./files";
import { logTail, quoteLog } from "./logs";

/** In bytes. An error quotes only the last lines. */
const KEPT_OUTPUT = 64 * 1024;

/** Runs a command inside a running container. `what` names it in the error. */
export async function runInside(
  { docker, signal }: Daemon,
  { id, name }: Container,
  hook: Hook,
  what: string,
  abortSignal: AbortSignal = signal,
): Promise<void> {
  const exec = await docker.getContainer(id).exec({
    Cmd: hook.command,
    User: hook.user,
    WorkingDir: hook.workingDir,
    Privileged: hook.privileged,
    Env: hook.environment,
    AttachStdout: true,
    AttachStderr: true,
  });
  const output = await during(`running ${what} of ${name}`, async () => endOf(await exec.start({ abortSignal })));
  const { ExitCode } = await exec.inspect();
  if (ExitCode === 0) return;
  hideValues(hook);
  throw new DockformError("tool", `${what} of ${name} exited with code ${ExitCode}${quoteLog(output)}`);
}

async function endOf(output: AsyncIterable<Buffer>): Promise<string> {
  let end = Buffer.alloc(0);
  for await (const { data } of framesOf(output)) end = Buffer.concat([end, data]).subarray(-KEPT_OUTPUT);
  return end.toString();
}

/** Runs a `pre_start` hook in a container of its own, with the volumes, networks and variables of the service's. */
export async function runBeside(daemon: Daemon, { id, name }: Container, hook: InitHook): Promise<void> {
  const { docker } = daemon;
  const service = await docker.getContainer(id).inspect();
  if (hook.image && !(await inspectImage(docker, hook.image))) await pullImage(docker, hook.image);
  const container = await docker.createContainer({ ...optionsBeside(service, hook), Labels: helperLabels(daemon) });
  await using(daemon, container, async () => {
    const own = (await container.inspect()).NetworkSettings.Networks;
    for (const network of Object.keys(service.NetworkSettings.Networks).filter((each) => !(each in own))) {
      await docker.getNetwork(network).connect({ Container: container.id });
    }
    const files = await Promise.all(hook.copiedFiles.map((path) => readFile(docker.getContainer(id), path)));
    await writeFiles(
      container,
      await withContainerOwners(
        daemon,
        files.filter((file) => file !== undefined),
      ),
    );

    await container.start();
    const { StatusCode } = (await during(`running the pre_start hook of ${name}`, () =>
      container.wait({ abortSignal: daemon.signal }),
    )) as { StatusCode: number };
    if (StatusCode === 0) return;
    hideValues(hook);
    const log = await logTail(container);
    throw new DockformError("tool", `the pre_start hook of ${name} exited with code ${StatusCode}${log}`);
  });
}

function optionsBeside(service: Docker.ContainerInspectInfo, hook: InitHook): Docker.ContainerCreateOptions {
  const { NetworkMode, ExtraHosts, Dns, CapAdd, CapDrop, SecurityOpt, GroupAdd, Tmpfs } = service.HostConfig;
  const variables = [...(service.Config.Env ?? []), ...hook.environment];
  return {
    Image: hook.image ?? service.Image,
    Cmd: hook.command,
    Entrypoint: hook.entrypoint,
    User: hook.user,
    WorkingDir: hook.workingDir,
    // Another image has a PATH of its own.
    Env: variables.filter((entry) => !hook.image || !entry.startsWith("PATH=") || hook.environment.includes(entry)),
    HostConfig: {
      ...{ NetworkMode, ExtraHosts, Dns, CapAdd, CapDrop, SecurityOpt, GroupAdd, Tmpfs },
      Privileged: hook.privileged,
      VolumesFrom: [service.Id],
      Binds: hook.binds,
    },
  };
}

/** The hook may have come from the host's record, in a run that never read the stack's secrets. */
function hideValues({ environment }: Hook): void {
  for (const entry of environment) hide(entry.slice(entry.indexOf("=") + 1));
}
