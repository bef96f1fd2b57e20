import { type EntryData, Header, type HeaderData, Parser, Pax } from "tar";
import { DockformError } from "./errors";

const BLOCK = 512;

export const END_OF_ARCHIVE = Buffer.alloc(2 * BLOCK);

export function entryHeader(data: HeaderData): Buffer {
  const entry = { uid: 0, gid: 0, size: 0, mtime: new Date(), ...data };
  const header = new Header(entry);
  const block = Buffer.alloc(BLOCK);
  return header.encode(block) ? Buffer.concat([new Pax(entry).encode(), block]) : block;
}

export function padding(size: number): Buffer {
  return END_OF_ARCHIVE.subarray(0, (BLOCK - (size % BLOCK)) % BLOCK);
}

/** A whole archive of a few small files. */
export function packFiles(files: [header: HeaderData, body: string | Buffer][]): Buffer {
  const parts = files.flatMap(([header, text]) => {
    const body = Buffer.from(text);
    return [entryHeader({ type: "File", ...header, size: body.length }), body, padding(body.length)];
  });
  return Buffer.concat([...parts, END_OF_ARCHIVE]);
}

/** The offsets of a first byte, and of the one after the last. */
export type Span = [start: number, end: number];

/** The stream without the spans, which are in order. */
export async function* withoutSpans(stream: AsyncIterable<Uint8Array>, spans: Span[]): AsyncGenerator<Uint8Array> {
  let [offset, next] = [0, 0];
  for await (const chunk of stream) {
    for (let at = 0; at < chunk.length; ) {
      const [start, end] = spans[next] ?? [Number.POSITIVE_INFINITY, 0];
      const isKept = offset + at < start;
      const stop = Math.min((isKept ? start : end) - offset, chunk.length);
      if (isKept) yield chunk.subarray(at, stop);
      else if (offset + stop === end) next++;
      at = stop;
    }
    offset += chunk.length;
  }
}

/** Parses an archive that is handed over chunk by chunk, and throws at the first fault in it. */
export class TarScanner {
  private readonly parser = new Parser({ strict: true });
  private nextEntry = 0;
  bytes = 0;

  constructor(
    /** `headers` holds for an entry without a body. */
    private readonly onEntry: (entry: EntryData, headers: Span) => void,
    private readonly onBody?: (data: Uint8Array) => void,
  ) {}

  push(chunk: Uint8Array): void {
    this.bytes += chunk.length;
    this.parser.push(chunk);
    this.drain();
  }

  end(): void {
    this.parser.end();
    this.drain();
    // An archive that is cut between two entries parses well; only its end marker tells.
    if (this.bytes < this.parser.position + END_OF_ARCHIVE.length)
      throw new DockformError("other", "the archive ends early");
  }

  private drain(): void {
    for (let event = this.parser.next(); event; event = this.parser.next()) {
      if (event.type === "entry") this.onEntry(event.entry, [this.nextEntry, this.parser.position]);
      else if (event.type === "body") this.onBody?.(event.data);
      else if (event.type === "entryEnd") this.nextEntry = this.parser.position;
    }
  }
}

/** The regular files of a small archive, by path. */
export async function unpackFiles(archive: AsyncIterable<Uint8Array>): Promise<Map<string, string>> {
  const bodies = new Map<string, Uint8Array[]>();
  let body: Uint8Array[] = [];
  const scanner = new TarScanner(
    (entry) => {
      body = [];
      if (entry.type === "File") bodies.set(entry.path.replace(/^\.\//, ""), body);
    },
    (data) => body.push(data),
  );
  for await (const chunk of archive) scanner.push(chunk);
  scanner.end();
  return new Map([...bodies].map(([path, parts]) => [path, Buffer.concat(parts).toString()]));
}
