import { accessSync, constants, statSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { DockformError } from "../errors";
import { interrupted } from "./interrupt";

export type Environment = Record<string, string | undefined>;

export interface Outcome {
  ok: boolean;
  exitCode?: number;
  stdout: string;
  stderr: string;
}

const INSTALL_ADVICE = {
  docker: "Install the Docker CLI: https://docs.docker.com/get-docker/",
  sops: "Install it to read encrypted secrets: https://getsops.io",
  ssh: "Install OpenSSH's client to reach ssh:// hosts.",
};

export function findProgram(name: string, folders = (process.env.PATH ?? "").split(delimiter)): string | undefined {
  const file = process.platform === "win32" ? `${name}.exe` : name;
  return folders.map((folder) => resolve(join(folder, file))).find(isProgram);
}

/** The program's absolute path, so that a stack's own `PATH` variable cannot swap it. */
export function requireProgram(name: keyof typeof INSTALL_ADVICE): string {
  const path = findProgram(name);
  if (!path) throw new DockformError("tool", `${name} is not on PATH. ${INSTALL_ADVICE[name]}`);
  return path;
}

/** execa takes a tenth of a second to load, and a preview's provider often runs no program. */
export function loadExeca(): typeof import("execa").execa {
  return (require("execa") as typeof import("execa")).execa;
}

/** Runs a program to its end, without a shell. A failure is an outcome: the caller knows what it means. */
export async function runProgram(
  program: string,
  args: string[],
  options: { cwd?: string; env?: Environment; input?: string; signal?: AbortSignal } = {},
): Promise<Outcome> {
  const signal = options.signal ?? interrupted;
  signal.throwIfAborted();
  const result = await loadExeca()(program, args, {
    cwd: options.cwd,
    env: options.env ?? process.env,
    extendEnv: false,
    ...(options.input === undefined ? { stdin: "ignore" } : { input: options.input }),
    reject: false,
    stripFinalNewline: false,
    cancelSignal: signal,
  });
  signal.throwIfAborted();
  const stderr = result.stderr || (result.failed && result.exitCode === undefined ? whyNotRun(result) : "");
  return { ok: !result.failed, exitCode: result.exitCode, stdout: result.stdout ?? "", stderr };
}

/** execa's own message is left out, as it can quote an environment value. */
function whyNotRun(result: { code?: string; signal?: string }): string {
  if (result.code === "E2BIG") return "an environment value is larger than the system allows";
  return result.signal ? `ended by ${result.signal}` : `could not be started (${result.code})`;
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
