/** Reads a container's log line by line, as it is written. */

import type { Readable } from "node:stream";
import type Docker from "dockerode";
import { framesOf, LONGEST_LINE, linesOf } from "../docker/frames";

export interface LogLine {
  /** As the daemon writes it, in a form that sorts. */
  time: string;
  text: string;
}

export interface LogRange {
  follow: boolean;
  tail?: number;
  /** In seconds since 1970. */
  since?: number;
  signal: AbortSignal;
}

/** The lines are not masked yet. `hasTerminal` is the container's `tty`, without which its output comes in frames. */
export async function* readLog(
  docker: Docker,
  id: string,
  hasTerminal: boolean,
  range: LogRange,
): AsyncGenerator<LogLine> {
  const { follow, tail, since = 0, signal } = range;
  const options = { stdout: true, stderr: true, timestamps: true, follow, tail: tail ?? "all", since };
  const request = {
    path: `/containers/${id}/logs?`,
    method: "GET",
    isStream: true,
    options,
    abortSignal: signal,
    statusCodes: { 200: true },
  };
  // Unless it follows a log, dockerode would read all of it into memory.
  const raw = await new Promise<Readable>((resolve, reject) => {
    docker.modem.dial(request, (error, stream) => (error ? reject(error) : resolve(stream as Readable)));
  });
  try {
    for await (const line of linesOf(hasTerminal ? raw : withoutFrames(raw), LONGEST_LINE)) {
      const space = line.indexOf(" ");
      const [time, text] = [line.slice(0, space), line.slice(space + 1).replace(/\r$/, "")];
      // With a terminal there are no frames, and the pieces of a long line each have its time before them.
      yield { time, text: hasTerminal ? text.replaceAll(`${time} `, "") : text };
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    raw.destroy();
  }
}

/** The daemon splits a long line into frames, and puts a time before each. Joining them keeps a secret in one piece. */
async function* withoutFrames(stream: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let isInsideLine = false;
  for await (const { data } of framesOf(stream)) {
    yield isInsideLine ? data.subarray(data.indexOf(" ") + 1) : data;
    isInsideLine = data.at(-1) !== 0x0a;
  }
}
