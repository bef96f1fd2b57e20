import { type ChildProcess, type ExecFileException, execFile } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { DockformError, inputError } from "./errors";
import { interrupted } from "./interrupt";
import { LONGEST_TIMER } from "./time-limit";

export type Environment = Record<string, string | undefined>;

export interface Outcome {
  ok: boolean;
  exitCode?: number;
  stdout: string;
  stderr: string;
  /** It was ended for going past `mostOutput`. */
  printedTooMuch?: boolean;
  /** It was ended for going past `timeout`. */
  ranOutOfTime?: boolean;
  /** The system's code, if a short program could not be started. */
  notStartedBecause?: string;
}

export interface RunOptions {
  cwd?: string;
  env?: Environment;
  input?: string;
  signal?: AbortSignal;
  /** The program may run for minutes. It is then also ended when this process exits. */
  isLong?: boolean;
  /** A long program gets this process's own input and output, and so its terminal. */
  isAttached?: boolean;
  /** How many bytes a short program may print. */
  mostOutput?: number;
  /** For how many seconds a short program may run. 0 is no limit. */
  timeout?: number;
  /**
   * A short program may start others that outlive it and keep its output open, such as an agent. They are not waited for.
   * If it has to be ended, so are those that still run below it.
   */
  mayLeaveChildren?: boolean;
  /** How a short program's output is read. `latin1` keeps every byte. */
  encoding?: BufferEncoding;
  /** Sees each line that a long program prints, as it comes. */
  onLine?: (line: string) => void;
}

const KILL_AFTER = 2000;
const OUTPUT_AFTER_EXIT = 1000;

/** In a program's environment, it stands before the name of a value that must not steer that program. */
export const VALUE_PREFIX = "DOCKFORM_VALUE_";

/**
 * A short run of a Go program takes half the work on one thread, and if it never collects garbage. The numbers are easy to
 * find in output.
 */
export const BRIEF_GO_RUN = { GOGC: "40137", GOMAXPROCS: "000000001" };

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

/** Runs a program to its end, without a shell. A failure is an outcome: the caller knows what it means. */
export async function runProgram(program: string, args: string[], options: RunOptions = {}): Promise<Outcome> {
  const { signal = interrupted } = options;
  signal.throwIfAborted();
  const outcome = await (options.isLong ? runLong : runShort)(program, args, { ...options, signal }).catch(
    (error: ExecFileException): Outcome => {
      if (error.code === "E2BIG") throw variablesTooLarge(options.env ?? process.env);
      return { ok: false, stdout: "", stderr: whyNotRun(error) };
    },
  );
  signal.throwIfAborted();
  return outcome;
}

/** execa takes a tenth of a second to load, which the many short programs of a plan do without. */
async function runLong(
  program: string,
  args: string[],
  { cwd, env, input = "", signal, onLine, isAttached }: RunOptions,
): Promise<Outcome> {
  const { execa } = await import("execa");
  const running = execa(program, args, {
    cwd,
    env,
    ...(isAttached ? { stdio: "inherit" } : { input }),
    extendEnv: env === undefined,
    cancelSignal: signal,
    forceKillAfterDelay: KILL_AFTER,
    maxBuffer: Number.POSITIVE_INFINITY,
    reject: false,
  });
  for (const output of [running.stdout, running.stderr])
    if (onLine && output) createInterface({ input: output }).on("line", onLine);
  const { failed, exitCode, stdout = "", stderr = "", code, signal: endedBy } = await running;
  const neverEnded = failed && exitCode === undefined;
  return {
    ok: !failed,
    exitCode,
    stdout,
    stderr: stderr || (neverEnded ? whyNotRun({ code, signal: endedBy }) : ""),
  };
}

function runShort(program: string, args: string[], options: RunOptions): Promise<Outcome> {
  const { cwd, env, input, signal, encoding = "utf8", mostOutput = Number.POSITIVE_INFINITY } = options;
  let ranOutOfTime = false;
  return new Promise((done) => {
    const child = execFile(program, args, { cwd, env, encoding, maxBuffer: mostOutput }, (error, stdout, stderr) => {
      signal?.removeEventListener("abort", stop);
      clearTimeout(timer);
      const neverEnded = error && typeof error.code !== "number";
      done({
        ok: !error,
        exitCode: child.exitCode ?? undefined,
        stdout,
        stderr: stderr || (neverEnded && !ranOutOfTime ? whyNotRun(error) : ""),
        ranOutOfTime,
        notStartedBecause: child.pid === undefined ? String(error?.code) : undefined,
        printedTooMuch: error?.code === "ERR_CHILD_PROCESS_STDIO_MAXBUFFER",
      });
    });
    // Not execFile's own option, which would answer before the program has ended.
    const stop = async (): Promise<void> => {
      if (options.mayLeaveChildren) await endWithDescendants(child);
      child.kill();
      setTimeout(() => child.kill("SIGKILL"), KILL_AFTER).unref();
    };
    signal?.addEventListener("abort", stop);
    const giveUp = (): void => {
      ranOutOfTime = true;
      void stop();
    };
    const timer = options.timeout ? setTimeout(giveUp, Math.min(options.timeout * 1000, LONGEST_TIMER)) : undefined;
    if (options.mayLeaveChildren) child.once("exit", () => closeOutputSoon(child));
    child.stdin?.on("error", () => undefined).end(input);
  });
}

/** A process group would be simpler to end, but would cost the program its terminal, where it may ask for a passphrase. */
async function endWithDescendants({ pid }: ChildProcess): Promise<void> {
  const { pidtree } = await import("pidtree");
  // It fails if the program has ended meanwhile, or if the machine lacks `ps`.
  const all = pid ? await pidtree(pid, { root: true }).catch(() => []) : [];
  await Promise.allSettled(all.map(async (each) => process.kill(each)));
}

/** `setImmediate` lets a busy process first read what is still in the pipes. */
function closeOutputSoon({ stdout, stderr }: ChildProcess): void {
  const close = (): void => {
    stdout?.destroy();
    stderr?.destroy();
  };
  setTimeout(() => setImmediate(close), OUTPUT_AFTER_EXIT).unref();
}

/** Node's own message is left out, as it can quote an environment value. */
function whyNotRun({ code, signal }: { code?: unknown; signal?: string | null }): string {
  return signal ? `ended by ${signal}` : `could not be started (${code})`;
}

function variablesTooLarge(env: Environment): DockformError {
  const sizes = Object.entries(env).map(([name, value = ""]) => [name, Buffer.byteLength(value)] as const);
  const [name = "", size] = sizes.sort(([, a], [, b]) => b - a)[0] ?? [];
  return inputError(
    `the variables are larger than the system allows, which on Linux is 128 KiB each. The largest is ${name.replace(VALUE_PREFIX, "")}, with ${size} bytes.`,
  );
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
