/** Runs a command in a running container, with input and output of any size. */
import { addAbortSignal, type Duplex } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type Docker from "dockerode";
import { DockformError, tolerating } from "../system/errors";
import { maskOutput } from "../system/masking";
import type { Daemon } from "./daemon";
import { framesOf } from "./frames";

const KEPT_COMPLAINTS = 8000;
const EXIT_WAIT = 5000;

export class CommandFailed extends DockformError {
  constructor(
    readonly exitCode: number,
    /** The end of its standard error. It is not masked. */
    readonly complaints: string,
  ) {
    super("tool", `it exited with code ${exitCode}${complaints.trim() && `: ${maskOutput(complaints).trim()}`}`);
  }
}

export interface ExecOptions {
  input?: AsyncIterable<Uint8Array>;
  user?: string;
  /** In place of the daemon's, for the clean-up after an interrupt. */
  signal?: AbortSignal;
  /** Gets each whole line of its standard error as it comes. It is not masked. */
  onComplaint?(line: string): void;
}

/** Yields the command's standard output. It ends without an error only if the command was seen to exit 0. */
export async function* execute(
  daemon: Daemon,
  id: string,
  command: string[],
  { input, user, onComplaint, signal = daemon.signal }: ExecOptions = {},
): AsyncGenerator<Buffer> {
  const options = {
    Cmd: command,
    User: user,
    AttachStdin: input !== undefined,
    AttachStdout: true,
    AttachStderr: true,
  };
  const exec = await daemon.docker.getContainer(id).exec(options);
  const stream = addAbortSignal(signal, (await exec.start({ hijack: true, stdin: options.AttachStdin })) as Duplex);
  let inputFailure: { error: unknown } | undefined;
  const watched = async function* (): AsyncGenerator<Uint8Array> {
    try {
      yield* input ?? [];
    } catch (error) {
      inputFailure = { error };
      throw error;
    }
  };
  // A command that ends early closes its input. Its exit code tells why, better than the broken pipe does.
  if (input) pipeline(watched(), stream).catch(() => undefined);

  let complaints = "";
  let broken: { error: unknown } | undefined;
  try {
    for await (const { isError, data } of framesOf(stream)) {
      if (!isError) {
        yield data;
        continue;
      }
      const lines = (complaints.slice(complaints.lastIndexOf("\n") + 1) + data).split("\n");
      for (const line of lines.slice(0, -1)) onComplaint?.(line);
      complaints = (complaints + data).slice(-KEPT_COMPLAINTS);
    }
  } catch (error) {
    broken = { error };
  } finally {
    stream.destroy();
  }
  if (inputFailure) throw inputFailure.error;
  signal.throwIfAborted();
  // Without input there is no pipe for the command to break, so the connection is the cause of whatever followed.
  if (broken && !input) throw broken.error;
  const exitCode = await exitCodeOf(exec);
  if (exitCode !== 0) throw new CommandFailed(exitCode, complaints);
  if (broken) throw broken.error;
}

async function exitCodeOf(exec: Docker.Exec): Promise<number> {
  for (const began = Date.now(); Date.now() - began < EXIT_WAIT; await sleep(20)) {
    const state = await tolerating([404], exec.inspect());
    if (!state) throw new DockformError("unreachable", "the container ended in the middle of its work");
    if (!state.Running && state.ExitCode !== null) return state.ExitCode;
  }
  throw new DockformError("unreachable", "its output was cut short while it still ran");
}
