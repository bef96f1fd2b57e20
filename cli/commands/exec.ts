import { DockformError } from "../../provider/basics";
import { NUMBER, runDockerAttached } from "../../provider/command";
import { openStack, requireServices } from "../deployed-stack";
import type { GlobalOptions } from "../options";
import { EXIT } from "../output";
import { loadModel } from "../project";

interface ExecFlags extends GlobalOptions {
  index?: number;
  user?: string;
  workdir?: string;
  tty: boolean;
}

export async function exec(name: string, service: string, command: string[], options: ExecFlags): Promise<number> {
  const deployed = await openStack(loadModel(options), name);
  await requireServices(deployed, [service]);
  const { index, user, workdir, tty } = options;
  const container = (await deployed.containers([service])).find(
    ({ state, labels }) => state === "running" && (!index || labels[NUMBER] === String(index)),
  );
  if (!container)
    throw new DockformError(
      "other",
      `${index ? `replica ${index} of ` : ""}${service} is not running in ${deployed.stack.key}`,
    );

  const settings = [
    ...(tty && process.stdin.isTTY && process.stdout.isTTY ? ["--tty"] : []),
    ...(user ? [`--user=${user}`] : []),
    ...(workdir ? [`--workdir=${workdir}`] : []),
  ];
  const args = ["exec", "--interactive", ...settings, container.id, ...command];
  return (await runDockerAttached(deployed.host.daemon, args)) ?? EXIT.interrupted;
}
