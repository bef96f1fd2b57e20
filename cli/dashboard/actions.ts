/** What the dashboard can do to a container. Each action takes the host's lock, and keeps to order and hooks. */
import { type Container, type Host, Lifecycle } from "../../provider/command";

export type Action = "start" | "stop" | "restart" | "pause" | "unpause" | "remove";

export function actionsFor({ state }: Container): Action[] {
  if (state === "running") return ["pause", "restart", "stop", "remove"];
  if (state === "paused") return ["unpause", "restart", "stop", "remove"];
  return state === "restarting" ? ["restart", "stop", "remove"] : ["start", "remove"];
}

export function act(host: Host, action: Action, container: Container): Promise<void> {
  const work = async (): Promise<void> => {
    await host.lock.take();
    const lifecycle = await Lifecycle.recorded(host);
    if (action === "start") await lifecycle.start([container]);
    if (action === "stop") await lifecycle.stop([container]);
    if (action === "remove") await lifecycle.remove([container]);
    if (action === "pause" || action === "unpause") await host.daemon.docker.getContainer(container.id)[action]();
    if (action !== "restart") return;
    const together = await lifecycle.withFollowers([container]);
    await lifecycle.stop(together).finally(() => lifecycle.resume(together));
  };
  return host.exclusively("action", () => host.daemon.watch(work).finally(() => host.lock.release()));
}
