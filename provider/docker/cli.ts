import { requireProgram, runProgram } from "../system/programs";
import type { Daemon } from "./daemon";

/** The Docker CLI sees to the terminal, through our connection. Returns its exit code, unless a signal has ended it. */
export async function runDockerAttached(
  daemon: Daemon,
  args: string[],
  signal = daemon.signal,
): Promise<number | undefined> {
  const env = { ...daemon.environment, DOCKER_CLI_HINTS: "false" };
  const options = { env, signal, isLong: true, isAttached: true };
  return (await runProgram(requireProgram("docker"), [...daemon.flags, ...args], options)).exitCode;
}
