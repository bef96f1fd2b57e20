/** Reads what containers print: the end of a log for a message, or all of it as it is written. */

import type { Readable } from "node:stream";
import type Docker from "dockerode";
import { framesOf, LONGEST_LINE, linesOf, withoutFrames } from "../docker/frames";
import { get } from "../docker/get";
import { messageOf } from "../system/errors";
import { maskOutput } from "../system/masking";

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

const LOG_LINES = 20;
/** A crash loop repeats itself, so more is read than is shown. */
const LINES_READ = 200;
export const LOG_HEADING = "Its last log lines:";

/** Older daemons note a container's start only after its first lines, so the log is read from this many seconds before. */
const START_MARGIN = 2;

/** The end of a container's log, masked, as the end of a message. What it printed before `startedAt` is left out. */
export async function logTail(container: Docker.Container, startedAt?: string): Promise<string> {
  const since = startedAt ? Math.max(Date.parse(startedAt) / 1000 - START_MARGIN, 0) : 0;
  try {
    const raw: unknown = await container.logs({
      stdout: true,
      stderr: true,
      tail: LINES_READ,
      since: Math.floor(since),
    });
    // dockerode parses a log that happens to be JSON.
    return quoteLog(Buffer.isBuffer(raw) ? withoutFrames(raw) : JSON.stringify(raw));
  } catch (error) {
    return `. Its log cannot be read: ${messageOf(error)}`;
  }
}

export function quoteLog(log: string): string {
  const text = maskOutput(log).trimEnd();
  if (!text) return ". Its log is empty.";
  const lines = foldRepeats(text.split(/\r?\n/)).slice(-LOG_LINES);
  return `. ${LOG_HEADING}${lines.map((line) => `\n  | ${line}`).join("")}`;
}

/** Keeps the last of the lines that differ only in their times, and says how many there were. */
function foldRepeats(lines: string[]): string[] {
  const essenceOf = (line: string): string => line.replace(/\d\d:\d\d:\d\d([.,]\d+)?|\b1\d{9}\.?\d*/g, "");
  const groups = Map.groupBy(lines.entries(), ([, line]) => essenceOf(line));
  const kept = [...groups.values()].map((group) => {
    const [position, line] = group.at(-1) as [number, string];
    return { position, text: group.length > 1 && line.trim() ? `${line} (${group.length} times)` : line };
  });
  return kept.sort((a, b) => a.position - b.position).map(({ text }) => text);
}

/** Its lines are not masked yet. `hasTerminal` is the container's `tty`, without which its output comes in frames. */
export async function* readLog(
  docker: Docker,
  id: string,
  hasTerminal: boolean,
  range: LogRange,
): AsyncGenerator<LogLine> {
  const { follow, tail, since = 0, signal } = range;
  const options = { stdout: true, stderr: true, timestamps: true, follow, tail: tail ?? "all", since };
  // Unless it follows a log, dockerode would read all of it into memory.
  const raw = await get<Readable>(docker, `/containers/${id}/logs?`, { options, isStream: true, abortSignal: signal });
  try {
    for await (const line of linesOf(hasTerminal ? raw : joinedFrames(raw), LONGEST_LINE)) {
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
async function* joinedFrames(stream: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let isInsideLine = false;
  for await (const { data } of framesOf(stream)) {
    yield isInsideLine ? data.subarray(data.indexOf(" ") + 1) : data;
    isInsideLine = data.at(-1) !== 0x0a;
  }
}
