/** Without a terminal, a container's output comes in frames: a stream's number, three zeros, a length, and the data. */
import { DockformError } from "../errors";

const HEADER = 8;
const STANDARD_ERROR = 2;

export async function* framesOf(stream: AsyncIterable<Buffer>): AsyncGenerator<{ isError: boolean; data: Buffer }> {
  let pending: Buffer = Buffer.alloc(0);
  for await (const chunk of stream) {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= HEADER && pending.length >= HEADER + pending.readUInt32BE(4)) {
      const frame = {
        isError: pending[0] === STANDARD_ERROR,
        data: pending.subarray(HEADER, HEADER + pending.readUInt32BE(4)),
      };
      pending = pending.subarray(HEADER + frame.data.length);
      yield frame;
    }
  }
  if (pending.length > 0) throw new DockformError("unreachable", "the connection to the daemon broke");
}

export async function* linesOf(stream: AsyncIterable<Buffer>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of stream) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop() as string;
    yield* lines;
  }
  if (rest) yield rest;
}
