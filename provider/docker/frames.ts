/** Without a terminal, a container's output comes in frames: a stream's number, three zeros, a length, and the data. */
import { DockformError } from "../system/errors";

const HEADER = 8;
const STANDARD_ERROR = 2;
/** Far more than the daemon puts into one frame. */
const LARGEST_FRAME = 4 << 20;
/** In characters, for the lines of a log and of a pull's progress. */
export const LONGEST_LINE = 1 << 20;

export async function* framesOf(stream: AsyncIterable<Buffer>): AsyncGenerator<{ isError: boolean; data: Buffer }> {
  let pending: Buffer = Buffer.alloc(0);
  for await (const chunk of stream) {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= HEADER && pending.length >= HEADER + pending.readUInt32BE(4)) {
      const [data, rest] = splitFrame(pending);
      yield { isError: pending[0] === STANDARD_ERROR, data };
      pending = rest;
    }
    if (pending.length > LARGEST_FRAME) throw new DockformError("tool", "the daemon's stream of output is damaged");
  }
  if (pending.length > 0) throw new DockformError("unreachable", "the connection to the daemon broke");
}

/** The text of a whole output. That of a container with a terminal has no frames, and stays as it is. */
export function withoutFrames(output: Buffer): string {
  const pieces: Buffer[] = [];
  while (output.length >= HEADER && output.readUInt8() <= STANDARD_ERROR && output.readUIntBE(1, 3) === 0) {
    const [data, rest] = splitFrame(output);
    pieces.push(data);
    output = rest;
  }
  return Buffer.concat([...pieces, output]).toString();
}

function splitFrame(bytes: Buffer): [data: Buffer, rest: Buffer] {
  const end = HEADER + bytes.readUInt32BE(4);
  return [bytes.subarray(HEADER, end), bytes.subarray(end)];
}

/** The rest of a line is dropped after `longest` characters, since a service may print without ever ending one. */
export async function* linesOf(
  stream: AsyncIterable<Buffer>,
  longest = Number.POSITIVE_INFINITY,
): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let line = "";
  const finished = (): string => (line.length > longest ? `${line.slice(0, longest)}…` : line);
  for await (const chunk of stream) {
    for (const [index, piece] of decoder.decode(chunk, { stream: true }).split("\n").entries()) {
      if (index > 0) {
        yield finished();
        line = "";
      }
      if (line.length <= longest) line += piece;
    }
  }
  if (line) yield finished();
}

/** Undefined for any other line. The parser's message would quote it. */
export function jsonObjectIn(line: string): object | undefined {
  try {
    return line.startsWith("{") ? (JSON.parse(line) as object) : undefined;
  } catch {
    return undefined;
  }
}

/** Passes a stream on, and says after each chunk how many bytes it has had so far. */
export async function* counting<Chunk extends Uint8Array>(
  stream: AsyncIterable<Chunk>,
  onBytes: (total: number) => void,
): AsyncGenerator<Chunk> {
  let total = 0;
  for await (const chunk of stream) {
    total += chunk.length;
    onBytes(total);
    yield chunk;
  }
}
