import { spawn } from "node:child_process";
import { once } from "node:events";
import { DockformError, requireProgram } from "../../provider/basics";
import { NUMBER } from "../../provider/command";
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

/** The Docker CLI sees to the terminal. It is sent through our connection, and its exit code is the command's. */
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

  const { flags, environment } = deployed.host.daemon;
  const settings = [
    ...(tty && process.stdin.isTTY && process.stdout.isTTY ? ["--tty"] : []),
    ...(user ? [`--user=${user}`] : []),
    ...(workdir ? [`--workdir=${workdir}`] : []),
  ];
  const env = { ...environment, DOCKER_CLI_HINTS: "false" };
  const args = [...flags, "exec", "--interactive", ...settings, container.id, ...command];
  const docker = spawn(requireProgram("docker"), args, { stdio: "inherit", env });
  deployed.host.daemon.signal.addEventListener("abort", () => docker.kill());
  const [code] = (await once(docker, "exit")) as [number | null];
  return code ?? EXIT.interrupted;
}
