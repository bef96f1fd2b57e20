import { spawn } from "node:child_process";
import { once } from "node:events";
import { type Duplex, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { constants, createZstdCompress, createZstdDecompress } from "node:zlib";
import { findProgram } from "../system/programs";

type Bytes = AsyncIterable<Uint8Array>;

const MAGIC = 0xfd2fb528;
const SKIPPABLE_FRAME = 0x184d2a5;

export function isZstd(head: Buffer): boolean {
  return head.length >= 4 && (head.readUInt32LE(0) === MAGIC || head.readUInt32LE(0) >>> 4 === SKIPPABLE_FRAME);
}

/** The `zstd` program uses all cores; without it, Node's own does the work on one. */
export function compress(source: Bytes, level: number): Bytes {
  const zstd = findProgram("zstd");
  if (zstd) return throughProgram(source, zstd, ["-T0", `-${level}`]);
  const params = { [constants.ZSTD_c_compressionLevel]: level, [constants.ZSTD_c_checksumFlag]: 1 };
  return throughStream(source, createZstdCompress({ params, chunkSize: 1 << 18 }));
}

export function decompress(source: Bytes): Bytes {
  const zstd = findProgram("zstd");
  return zstd
    ? throughProgram(source, zstd, ["-d"])
    : throughStream(source, createZstdDecompress({ chunkSize: 1 << 18 }));
}

async function* throughStream(source: Bytes, codec: Duplex): Bytes {
  // A failure on either side destroys the codec, and so surfaces below.
  pipeline(Readable.from(source, { objectMode: false }), codec).catch(() => undefined);
  yield* codec;
}

/** Ends only when the program has exited 0: its output can end cleanly before a failure. */
async function* throughProgram(source: Bytes, program: string, args: string[]): Bytes {
  const child = spawn(program, [...args, "-q", "-c"], { detached: true });
  const closed = Promise.all([once(child, "close"), text(child.stderr)]);
  closed.catch(() => undefined);
  let sourceFailure: unknown;
  const watched = async function* (): Bytes {
    try {
      yield* source;
    } catch (error) {
      sourceFailure = error;
      throw error;
    }
  };
  const fed = pipeline(watched, child.stdin).catch(() => undefined);
  try {
    yield* child.stdout;
    const [[code], complaint] = await closed;
    if (sourceFailure && code === 0) throw sourceFailure;
    if (code !== 0)
      throw isBrokenPipe(sourceFailure) ? new Error(complaint.replace(/^.*stdin\S* ?: ?/, "").trim()) : sourceFailure;
    await fed;
    if (sourceFailure) throw sourceFailure;
  } finally {
    child.kill();
  }
}

/** No failure of the source's own: at most, the program stopped reading from it. */
function isBrokenPipe(error: unknown): boolean {
  return (
    error === undefined || ["EPIPE", "ERR_STREAM_PREMATURE_CLOSE"].includes((error as { code?: string }).code ?? "")
  );
}
