import { randomUUID } from "node:crypto";
import { addAbortListener } from "node:events";
import { type Duplex, PassThrough } from "node:stream";
import type Docker from "dockerode";
import { DockformError } from "../system/errors";
import { maskOutput } from "../system/masking";
import { timeLimit } from "../system/time-limit";
import { discardContainer } from "./containers";
import type { Daemon } from "./daemon";
import { againIfRemoved, createWithImage, Helper, helperOptions, type Mount, removeHelper } from "./helper";

/**
 * Serves requests from its input: a line with a size and one of our fixed commands, then that many bytes of data.
 * Each reply is the output, then the status and the complaints between two markers ($0).
 * It ends when its input closes, or when the empty lines that are our heartbeat stop. Not every shell can time a read.
 */
const SERVER = `echo | read -t 1 line 2>/dev/null && limit="-t 300"
while read $limit -r size command; do
  [ "$size" ] || continue
  head -c "$size" | { (eval "$command") 2>/dev/shm/errors; status=$?; cat >/dev/null; exit $status; }
  printf '%s%s ' "$0" $?; head -c 2000 /dev/shm/errors; printf '%s.' "$0"
done`;
const HEARTBEAT = 10_000;

/** A running helper. File names reach it as data on a command's input, never as part of the command. */
export class Shell extends Helper {
  private readonly replies: AsyncIterator<Buffer>;

  constructor(
    daemon: Daemon,
    container: Docker.Container,
    private readonly stream: Duplex,
    private readonly marker: string,
  ) {
    super(daemon, container);
    const output = new PassThrough();
    daemon.docker.modem.demuxStream(stream, output, output);
    stream
      .on("error", () => output.end())
      .on("close", () => output.end())
      .on("end", () => output.end());
    this.replies = output[Symbol.asyncIterator]();
  }

  /**
   * Runs a command with `words` on its input, each ended by NUL, and returns what it prints. One at a time. `signal` ends
   * the helper. An interrupt does not, nor a time limit that has passed already, since the clean-up after those needs it.
   */
  async run(command: string, words: readonly string[] = [], signal = pendingLimit()): Promise<string> {
    const data = Buffer.from(words.map((word) => `${word}\0`).join(""));
    this.stream.write(Buffer.concat([Buffer.from(`${data.length} ${command}\n`), data]));
    const listener = signal && addAbortListener(signal, () => this.stream.destroy());
    const reply = await this.readReply(signal).finally(() => listener?.[Symbol.dispose]());
    const [output = "", outcome = ""] = reply.split(this.marker);
    if (outcome.startsWith("0 ")) return output;
    const complaints = maskOutput(outcome.replace(/^\d+ /, "")).trim();
    throw new DockformError("tool", `the helper container failed: ${complaints || command}`);
  }

  /** Runs a command with the paths as its arguments, if there are any. */
  async each(command: string, paths: readonly string[], signal?: AbortSignal): Promise<string> {
    return paths.length === 0 ? "" : this.run(`xargs -0 ${command}`, paths, signal);
  }

  private async readReply(signal?: AbortSignal): Promise<string> {
    const chunks: Buffer[] = [];
    const end = `${this.marker}.`;
    for (let tail = ""; tail !== end; ) {
      const { value, done } = await this.replies.next();
      if (done)
        throw (
          signal?.reason ?? new DockformError("unreachable", "the helper container ended in the middle of its work")
        );
      chunks.push(value);
      tail = (tail + value.subarray(-end.length).toString("latin1")).slice(-end.length);
    }
    return Buffer.concat(chunks).toString();
  }
}

function pendingLimit(): AbortSignal | undefined {
  return timeLimit()?.aborted ? undefined : timeLimit();
}

type ShellSettings = { network?: string; binds?: string[]; capabilities?: string[] } & Docker.ContainerCreateOptions;

export interface OpenShell {
  shell: Shell;
  close(): Promise<void>;
}

/** The helper is a busybox without a network, unless `settings` say otherwise. */
export async function withShell<T>(
  daemon: Daemon,
  mounts: Mount[],
  use: (shell: Shell) => Promise<T>,
  settings?: ShellSettings,
): Promise<T> {
  const { shell, close } = await openShell(daemon, mounts, settings);
  try {
    return await use(shell);
  } finally {
    await close();
  }
}

export async function openShell(
  daemon: Daemon,
  mounts: Mount[],
  { network, binds, capabilities, ...changes }: ShellSettings = {},
): Promise<OpenShell> {
  const marker = randomUUID();
  const options = scriptOptions(daemon, SERVER, mounts, [marker]);
  const { container, stream } = await againIfRemoved(() =>
    startAttached(daemon, {
      ...options,
      ...changes,
      NetworkDisabled: !network,
      HostConfig: {
        ...options.HostConfig,
        NetworkMode: network ?? "none",
        Binds: binds ?? options.HostConfig?.Binds,
        CapAdd: capabilities,
      },
    }),
  );
  const heartbeat = setInterval(() => stream.write("\n"), HEARTBEAT).unref();
  const close = (): Promise<void> => {
    clearInterval(heartbeat);
    stream.destroy();
    return removeHelper(daemon, container);
  };
  return { shell: new Shell(daemon, container, stream, marker), close };
}

/** For a helper that runs a script, whose input closes with our connection, and that goes when the script ends. */
export function scriptOptions(
  daemon: Daemon,
  script: string,
  mounts: Mount[],
  words: string[] = [],
): Docker.ContainerCreateOptions {
  const options = helperOptions(daemon, mounts);
  return {
    ...options,
    Cmd: ["-c", script, ...words],
    Env: ["TZ=UTC", "LC_ALL=C"],
    OpenStdin: true,
    StdinOnce: true,
    AttachStdin: true,
    HostConfig: { ...options.HostConfig, AutoRemove: true },
  };
}

export async function startAttached(
  { docker }: Daemon,
  options: Docker.ContainerCreateOptions,
): Promise<{ container: Docker.Container; stream: Duplex }> {
  const container = await createWithImage(docker, options);
  let stream: Duplex | undefined;
  try {
    // dockerode would also send the options as a body, which the helper would read as its first request.
    const query = { stream: true, stdin: true, stdout: true, stderr: true };
    stream = (await container.attach({
      hijack: true,
      _query: query,
      _body: {},
    } as Docker.ContainerAttachOptions)) as Duplex;
    stream.on("error", () => undefined);
    await container.start();
    if (stream.destroyed) throw new DockformError("unreachable", "the helper container ended as it began");
    return { container, stream };
  } catch (error) {
    stream?.destroy();
    await discardContainer(docker, container.id).catch(() => undefined);
    throw error;
  }
}
