/** Tells a running container that its files have changed. */
import type { Daemon } from "../docker/daemon";
import { createWithImage, helperOptions, using } from "../docker/helper";
import type { Container } from "../docker/inventory";
import { stepLimit } from "../docker/service-rules";
import type { Host } from "../host/host";
import { DockformError, kindOf, messageOf } from "../system/errors";
import type { Reload } from "../system/specs";
import { within } from "../system/time-limit";
import { runInside } from "./hooks";
import { recordedRules } from "./recorded-rules";

export class ReloadFailed extends DockformError {}

export async function reloadContainer(host: Host, container: Container, reloads: Reload[]): Promise<void> {
  const { daemon } = host;
  const limit = stepLimit(recordedRules(await host.record())(container), `the reload of ${container.name}`);
  try {
    for (const reload of reloads) {
      await within(limit, () =>
        typeof reload === "string"
          ? sendSignal(daemon, container, reload.replace(/^SIG/, ""))
          : runInside(daemon, container, { command: reload, environment: [] }, "the reload command"),
      );
    }
  } catch (error) {
    throw new ReloadFailed(kindOf(error), messageOf(error), error);
  }
}

/** A helper sends it. The daemon would take its own signal for a stop, and no longer restart the container after a crash. */
async function sendSignal(daemon: Daemon, { id, name }: Container, signal: string): Promise<void> {
  const { docker } = daemon;
  const target = docker.getContainer(id);
  // In a namespace that it shares, the container's main process is not the first.
  if ((await target.inspect()).HostConfig.PidMode) return target.kill({ signal });

  const options = helperOptions(daemon, []);
  const helper = await createWithImage(docker, {
    ...options,
    Cmd: ["-c", 'kill -s "$0" 1', signal],
    HostConfig: { ...options.HostConfig, PidMode: `container:${id}` },
  });
  await using(daemon, helper, async () => {
    await helper.start();
    const { StatusCode } = (await helper.wait({ abortSignal: daemon.signal })) as { StatusCode: number };
    // A signal that ends the container ends the helper too. The wait for the service reports that.
    if (StatusCode === 1) throw new DockformError("tool", `cannot send SIG${signal} to ${name}`);
  });
}
