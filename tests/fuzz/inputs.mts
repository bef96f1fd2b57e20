/** Random input for the readers: pieces of their formats, some repeated to a huge size, with a few bytes damaged. */
import fc from "fast-check";
import { entryHeader, padding } from "../../dist/provider/system/tar.js";

/** It stands only where values do, so no message may hold it. */
export const SECRET = "hunter2";

const bytes = (text) => Buffer.from(text, "latin1");
const oneOf = (...texts) => fc.constantFrom(...texts).map(bytes);
const noise = fc.uint8Array({ maxLength: 20 }).map((array) => Buffer.from(array));
const rarely = (common, rare, odds) => fc.oneof({ arbitrary: common, weight: odds }, { arbitrary: rare, weight: 1 });

function inputOf(piece, largest) {
  const size = rarely(fc.constant(0), rarely(fc.nat(70_000), fc.constantFrom(largest / 100, largest), 10), 150);
  return fc.record({
    runs: fc.array(fc.record({ piece, size }), { maxLength: 16, size: "max" }),
    damage: rarely(fc.constant([]), fc.array(fc.tuple(fc.nat(15), fc.nat(600), fc.nat(255)), { maxLength: 3 }), 2),
    chunk: fc.constantFrom(1, 7, 512, 4000, 65_536),
  });
}

/** The input as a stream, which is never in memory as a whole. A run repeats its piece until it has its size. */
export async function* streamOf({ runs, damage, chunk }) {
  for (const [index, { piece, size }] of runs.entries()) {
    const damaged = Buffer.from(piece);
    for (const [run, at, byte] of damage) if (run === index) damaged[at % damaged.length] = byte;
    if (damaged.length === 0) continue;
    const repeats = Math.ceil(Math.min(size || 1, 65_536) / damaged.length);
    const block = Buffer.alloc(repeats * damaged.length, damaged);
    const step = size > 70_000 ? 65_536 : chunk;
    for (let sent = 0; sent < (size || 1); sent += block.length)
      for (let at = 0; at < block.length; at += step) yield Buffer.from(block.subarray(at, at + step));
  }
}

const dotenvPiece = fc.oneof(
  oneOf(
    "\n",
    "\r\n",
    " ",
    "\t",
    '"',
    "'",
    "\\",
    "=",
    "#",
    " #",
    '\\" #',
    "export ",
    "$",
    "\xe2\x80\xa8",
    "\xef\xbb\xbf",
  ),
  oneOf("-----BEGIN ", "\\n", "sops_mac=", "sops_age__list_0__map_", "ENC[AES256_GCM,", "]", "\nA=", "\nB = ", "\nC"),
  // A value, one after a mistyped sign, and the last line of one in base64.
  oneOf(`=${SECRET}`, `="${SECRET}`, `\nA: ${SECRET}`, `\nA ${SECRET}`, `\n${SECRET}==\n`, `\n+${SECRET}/=`),
  fc.nat().map((number) => bytes(`\nK${number}=`)),
);
export const dotenvInput = inputOf(dotenvPiece, 1_000_000);

const SIZES = [
  "0",
  "1",
  "777",
  "1000",
  "77777777777",
  "-1",
  "-1000",
  "8",
  "",
  "\x80\0\0\0\xff\xff\xff\xff\xff\xff\xff",
];
const paxRecord = fc
  .tuple(
    fc.constantFrom("uid", "gid", "size", "path", "linkpath", "mtime", "GNU.sparse.size"),
    fc.constantFrom("0", "5", "-1", "1e9", "9".repeat(15), "9".repeat(400), "../a", "/", ""),
    rarely(fc.constant(undefined), fc.constantFrom(0, -1, -20, 1, 1e9), 4),
  )
  .map(([key, value, length]) => {
    const rest = ` ${key}=${value}\n`;
    return `${length ?? rest.length + String(rest.length + 2).length}${rest}`;
  });
const tarEntry = fc
  .record({
    flag: fc.constantFrom(..."000125xxgLKS7Z\0"),
    path: fc.constantFrom(".", "./a", "./a/b", "./a/", "../a", "/a", "", "é", "n".repeat(300), "a/".repeat(3000)),
    linkpath: fc.constantFrom(undefined, "a", "./a", "../a", "/etc"),
    mode: fc.constantFrom(0o644, 0o4755),
    body: fc.oneof(
      fc.constantFrom("", SECRET),
      fc.array(paxRecord, { maxLength: 3 }).map((records) => records.join("")),
    ),
    field: rarely(
      fc.constant([]),
      fc.tuple(fc.constantFrom(100, 108, 116, 124, 124, 136), fc.constantFrom(...SIZES)),
      2,
    ),
  })
  .map(({ flag, body, field: [offset, text], ...data }) => {
    const headers = Buffer.from(entryHeader({ type: "File", size: body.length, mtime: new Date(0), ...data }));
    const header = headers.subarray(-512);
    header.write(flag, 156, "latin1");
    if (offset) header.fill(0, offset, offset + (offset < 124 ? 8 : 12)).write(text, offset, "latin1");
    // With a right checksum, the damage gets past the parser's first check.
    const sum = header.fill(" ", 148, 156).reduce((total, byte) => total + byte, 0);
    header.write(`${sum.toString(8).padStart(6, "0")}\0`, 148);
    // The body of these two is the next entry's name, which a message may show.
    const shown = "LK".includes(flag) ? body.replace(SECRET, "a-name!") : body;
    return Buffer.concat([headers, bytes(shown), padding(body.length)]);
  });
export const tarInput = inputOf(rarely(tarEntry, fc.oneof(fc.constant(Buffer.alloc(1024)), noise), 6), 20_000_000);

const streamText = fc.oneof(
  oneOf("\n", "\r\n", " ", "a", SECRET, "2026-12-24T10:00:00.000000000Z ", "10:00:00", "\xf0\x9f", "\xff"),
  oneOf("\x1b", "\x1b[", "\x1b[31m", "1;", "\x1b]0;", "\x07", "\xc2\x9b", "Step 1/2 : ", "#1 [", "a ", "1/2] ", "["),
  oneOf("\n0123456789ab Downloading ", "[=> ] 1MB/2MB", " Container a ", "level=warning", "null\n", "[]\n", "{"),
  fc
    .dictionary(
      fc.constantFrom("id", "status", "text", "error", "message", "progressDetail", "current", "total", "level"),
      fc.constantFrom(null, 0, -1, 1e308, "Downloading", "Retrying", SECRET, [], {}, { current: 1, total: "2" }),
    )
    .map((message) => bytes(`${JSON.stringify(message)}\n`)),
  noise,
);
const frame = fc
  .tuple(fc.nat(3), streamText, rarely(fc.constant(undefined), fc.constantFrom(0, 1, 2 ** 24, 2 ** 32 - 1), 15))
  .map(([stream, data, length]) => {
    const header = Buffer.from([stream, 0, 0, 0, 0, 0, 0, 0]);
    header.writeUInt32BE(length ?? data.length, 4);
    return Buffer.concat([header, data]);
  });
export const streamInput = fc.oneof(inputOf(frame, 10_000_000), inputOf(streamText, 10_000_000));
