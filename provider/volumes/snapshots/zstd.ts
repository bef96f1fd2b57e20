/** Compresses and decompresses streams: with the `zstd` program, which uses all cores, or else with Node's own zstd. */
import { type Duplex, Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { constants, createZstdCompress, createZstdDecompress, zstdCompressSync } from "node:zlib";
import { codeOf, DockformError, says } from "../../system/errors";
import { findProgram } from "../../system/programs";

type Bytes = AsyncIterable<Uint8Array>;

const MAGIC = 0xfd2fb528;
const SKIPPABLE_FRAME = 0x184d2a5;

/** A Ctrl-C must not end the program, since undoing a restore needs it. */
const OWN_PROCESS_GROUP = { detached: true };

export function isZstd(head: Buffer): boolean {
  return head.length >= 4 && (head.readUInt32LE(0) === MAGIC || head.readUInt32LE(0) >>> 4 === SKIPPABLE_FRAME);
}

export async function* compress(source: Bytes, level: number): Bytes {
  const params = { [constants.ZSTD_c_compressionLevel]: level, [constants.ZSTD_c_checksumFlag]: 1 };
  const codec = await loadProgram()?.compress(level, { zstdOptions: ["-T0", "-q"], spawnOptions: OWN_PROCESS_GROUP });
  yield* through(source, codec ?? createZstdCompress({ params, chunkSize: 1 << 18 }));
}

export async function* decompress(source: Bytes): Bytes {
  const codec = await loadProgram()?.decompress({ zstdOptions: ["-q"], spawnOptions: OWN_PROCESS_GROUP });
  if (!codec) return yield* through(source, createZstdDecompress({ chunkSize: 1 << 18 }));
  // simple-zstd passes on unchanged what does not start with an ordinary frame, as the files of pzstd do not.
  const afterEmptyFrame = async function* (): Bytes {
    yield zstdCompressSync(Buffer.alloc(0));
    yield* source;
  };
  yield* through(afterEmptyFrame(), codec);
}

/** simple-zstd throws on loading where the program is missing, or the `which` that it finds the program with. */
function loadProgram(): typeof import("simple-zstd") | undefined {
  return findProgram("zstd") && findProgram("which") ? require("simple-zstd") : undefined;
}

async function* through(source: Bytes, codec: Duplex): Bytes {
  // A failure on either side destroys the codec, and so surfaces below.
  pipeline(Readable.from(source, { objectMode: false }), codec).catch(() => undefined);
  try {
    yield* codec;
  } catch (error) {
    if (codeOf(error) !== "EPIPE" && !says(error, /^zstd exited/)) throw error;
    throw new DockformError("other", "zstd failed before the end of the data", error);
  }
}
