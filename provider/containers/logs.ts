/** Reads what containers print. */
import type Docker from "dockerode";
import { messageOf } from "../system/errors";
import { maskOutput } from "../system/masking";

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

/** A container without a terminal has its output in frames: a stream number, three zeros and a length. */
export function withoutFrames(raw: Buffer): string {
  const parts: Buffer[] = [];
  let at = 0;
  while (at + 8 <= raw.length && (raw[at] as number) <= 2 && raw.readUIntBE(at + 1, 3) === 0) {
    const end = at + 8 + raw.readUInt32BE(at + 4);
    parts.push(raw.subarray(at + 8, end));
    at = end;
  }
  return Buffer.concat([...parts, raw.subarray(at)]).toString();
}
