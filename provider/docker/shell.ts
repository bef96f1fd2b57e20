import { randomUUID } from "node:crypto";
import { type Duplex, PassThrough } from "node:stream";
import type Docker from "dockerode";
import { DockformError } from "../system/errors";
import { maskOutput } from "../system/masking";
import type { Daemon } from "./daemon";
import { createWithImage, Helper, helperImage, helperOptions, type Mount, using } from "./helper";

/**
 * Serves requests from its input: a line with a size and one of our fixed commands, then that many bytes of data.
 * Each reply is the output, then the status and the complaints between two markers ($0).
 * It ends when its input closes, so a killed run leaves no helper running.
 */
const SERVER = `while read -r size command; do
  head -c "$size" | { (eval "$command") 2>/dev/shm/errors; status=$?; cat >/dev/null; exit $status; }
  printf '%s%s ' "$0" $?; head -c 2000 /dev/shm/errors; printf '%s.' "$0"
done`;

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

  /** Runs a command with `words` on its input, each ended by NUL, and returns what it prints. One at a time. */
  async run(command: string, words: readonly string[] = []): Promise<string> {
    const data = Buffer.from(words.map((word) => `${word}\0`).join(""));
    this.stream.write(Buffer.concat([Buffer.from(`${data.length} ${command}\n`), data]));
    const chunks: Buffer[] = [];
    const end = `${this.marker}.`;
    for (let tail = ""; tail !== end; ) {
      const { value, done } = await this.replies.next();
      if (done) throw new DockformError("unreachable", "the helper container ended in the middle of its work");
      chunks.push(value);
      tail = (tail + value.subarray(-end.length).toString("latin1")).slice(-end.length);
    }
    const [output = "", outcome = ""] = Buffer.concat(chunks).toString().split(this.marker);
    if (outcome.startsWith("0 ")) return output;
    const complaints = maskOutput(outcome.replace(/^\d+ /, "")).trim();
    throw new DockformError("tool", `the helper container failed: ${complaints || command}`);
  }

  /** Runs a command with the paths as its arguments, if there are any. */
  async each(command: string, paths: readonly string[]): Promise<string> {
    return paths.length === 0 ? "" : this.run(`xargs -0 ${command}`, paths);
  }
}

/** The helper is a busybox without a network, unless `changes` says otherwise. */
export async function withShell<T>(
  daemon: Daemon,
  mounts: Mount[],
  use: (shell: Shell) => Promise<T>,
  { network, binds, ...changes }: { network?: string; binds?: string[] } & Docker.ContainerCreateOptions = {},
): Promise<T> {
  const marker = randomUUID();
  const options = scriptOptions(SERVER, mounts, [marker]);
  const container = await createWithImage(daemon.docker, {
    ...options,
    ...changes,
    NetworkDisabled: !network,
    HostConfig: { ...options.HostConfig, NetworkMode: network ?? "none", Binds: binds },
  });
  return using(daemon, container, async () => {
    const stream = await attachTo(container);
    try {
      const shell = new Shell(daemon, container, stream, marker);
      await container.start();
      return await use(shell);
    } finally {
      stream.destroy();
    }
  });
}

/** For a helper that runs a script, whose input closes with our connection, and that goes when the script ends. */
export function scriptOptions(script: string, mounts: Mount[], words: string[] = []): Docker.ContainerCreateOptions {
  const options = helperOptions(helperImage(), mounts);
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

export async function attachTo(container: Docker.Container): Promise<Duplex> {
  // dockerode would also send the options as a body, which the helper would read as its first request.
  const query = { stream: true, stdin: true, stdout: true, stderr: true };
  return (await container.attach({
    hijack: true,
    _query: query,
    _body: {},
  } as Docker.ContainerAttachOptions)) as Duplex;
}
