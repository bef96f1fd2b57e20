/** Changes the owners in a tar stream. It edits the headers' bytes, since a parser would mangle names that are not UTF-8. */

import { DockformError } from "./errors";
import { padding } from "./tar";

export interface Owner {
  uid: number;
  gid: number;
}

type Field = [offset: number, length: number];

const BLOCK = 512;
const [UID, GID, SIZE, CHECKSUM]: [Field, Field, Field, Field] = [
  [108, 8],
  [116, 8],
  [124, 12],
  [148, 8],
];
const TYPE = 156;
/** The type of a header whose body has the next entry's long names and large numbers. */
const EXTENDED = "x".charCodeAt(0);
const BINARY = 0x80;
const LARGEST_NUMBER = 2 ** 48 - 1;
/** The daemon's own limit on that body. */
const LARGEST_EXTENDED = 1 << 20;

export async function* withOwners(
  stream: AsyncIterable<Uint8Array>,
  change: (owner: Owner) => Owner,
): AsyncGenerator<Uint8Array> {
  let pending: Buffer = Buffer.alloc(0);
  let bodyLeft = 0;
  let extended: Record<string, number> = {};
  for await (const chunk of stream) {
    pending = Buffer.concat([pending, chunk]);
    const output: Buffer[] = [];
    const take = (length: number): Buffer => {
      const taken = pending.subarray(0, length);
      pending = pending.subarray(taken.length);
      return taken;
    };
    while (bodyLeft > 0 ? pending.length > 0 : hasWholeHeader(pending)) {
      if (bodyLeft > 0) {
        output.push(take(bodyLeft));
        bodyLeft -= (output.at(-1) as Buffer).length;
      } else if (pending[TYPE] === EXTENDED) {
        const { bytes, numbers } = withoutOwnerRecords(take(BLOCK + padded(readNumber(pending, SIZE))));
        output.push(bytes);
        extended = numbers;
      } else {
        const header = take(BLOCK);
        bodyLeft = padded(checked(extended.size ?? readNumber(header, SIZE)));
        if (header.some(Boolean)) changeOwner(header, extended, change);
        output.push(header);
        extended = {};
      }
    }
    yield Buffer.concat(output);
  }
  yield pending;
}

function hasWholeHeader(bytes: Buffer): boolean {
  if (bytes.length < BLOCK) return false;
  return bytes[TYPE] !== EXTENDED || bytes.length >= BLOCK + padded(checked(readNumber(bytes, SIZE), LARGEST_EXTENDED));
}

function changeOwner(header: Buffer, extended: Partial<Owner>, change: (owner: Owner) => Owner): void {
  const { uid, gid } = change({
    uid: extended.uid ?? readNumber(header, UID),
    gid: extended.gid ?? readNumber(header, GID),
  });
  writeNumber(header, UID, checked(uid));
  writeNumber(header, GID, checked(gid));
  seal(header);
}

/** Each record is "LENGTH key=value\n". The owner moves into the entry's own header, which can hold any ID. */
function withoutOwnerRecords(entry: Buffer): { bytes: Buffer; numbers: Record<string, number> } {
  const header = entry.subarray(0, BLOCK);
  const numbers: Record<string, number> = {};
  let kept = "";
  for (let rest = entry.toString("latin1", BLOCK, BLOCK + readNumber(header, SIZE)); rest; ) {
    const record = rest.slice(0, checked(Number.parseInt(rest, 10) || rest.length));
    const [, key, value] = /^\d+ (uid|gid|size)=(\d+)\n$/.exec(record) ?? [];
    if (key) numbers[key] = Number(value);
    if (key !== "uid" && key !== "gid") kept += record;
    rest = rest.slice(record.length);
  }
  writeNumber(header, SIZE, kept.length);
  seal(header);
  return { bytes: Buffer.concat(kept ? [header, Buffer.from(kept, "latin1"), padding(kept.length)] : []), numbers };
}

function checked(number: number, largest = LARGEST_NUMBER): number {
  if (number >= 0 && number <= largest) return number;
  throw new DockformError("other", "the archive has a header with an impossible number");
}

function padded(size: number): number {
  return size + padding(size).length;
}

function readNumber(header: Buffer, [offset, length]: Field): number {
  if (header[offset] === BINARY) return header.readUIntBE(offset + length - 6, 6);
  return Number.parseInt(header.toString("latin1", offset, offset + length), 8) || 0;
}

function writeNumber(header: Buffer, [offset, length]: Field, value: number): void {
  header.fill(0, offset, offset + length);
  const octal = value.toString(8).padStart(length - 1, "0");
  if (octal.length < length) {
    header.write(octal, offset, "latin1");
  } else {
    header[offset] = BINARY;
    header.writeUIntBE(value, offset + length - 6, 6);
  }
}

function seal(header: Buffer): void {
  const [offset, length] = CHECKSUM;
  header.fill(" ", offset, offset + length);
  writeNumber(
    header,
    [offset, length - 1],
    header.reduce((sum, byte) => sum + byte, 0),
  );
}
