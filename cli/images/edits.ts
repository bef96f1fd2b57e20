/** Turns a new tag or digest into edits of the files in which the old one is written. */

import { DockformError, readRawText, replaceFile } from "../../provider/basics";
import { parseReference } from "../../provider/command";
import type { Piece } from "./pieces";

export interface Edit {
  file: string;
  offset: number;
  old: string;
  text: string;
}

/** `pieces` are those of the old reference. */
export function editsFor(pieces: Piece[], reference: string, wanted: { tag: string; digest?: string }): Edit[] {
  if (pieces.map(({ text }) => text).join("") !== reference) throw refusal("cannot find where its image is written");
  const { name, tag = "latest", digest } = parseReference(reference);
  return [
    ...(wanted.tag === tag ? [] : [editWithin(pieces, name.length + 1, tag, wanted.tag)]),
    ...(digest && wanted.digest && wanted.digest !== digest
      ? [editWithin(pieces, reference.length - digest.length, digest, wanted.digest)]
      : []),
  ];
}

/** `old` stands at `start` in the whole reference. Only the one piece of it that has the differing numbers is edited. */
function editWithin(pieces: Piece[], start: number, old: string, now: string): Edit {
  let position = -start;
  for (const { text, place, origin } of pieces) {
    const [from, to, skipped] = [
      Math.max(position, 0),
      Math.min(position + text.length, old.length),
      Math.max(-position, 0),
    ];
    position += text.length;
    const [before, own, after] = [old.slice(0, from), old.slice(from, Math.max(to, from)), old.slice(Math.max(to, 0))];
    const middle = now.slice(before.length, now.length - after.length);
    if (!/\d/.test(own) || before + middle + after !== now) continue;
    if (!place) throw refusal(`it comes from ${origin}. Change it to ${now} there`);
    return { file: place.file, offset: place.offset + skipped, old: own, text: middle };
  }
  throw refusal(`${old} is put together from several places. Change it to ${now} by hand`);
}

export function touches({ file, offset, old }: Edit, pieces: Piece[]): boolean {
  return pieces.some(
    ({ text, place }) =>
      place?.file === file && place.offset < offset + old.length && offset < place.offset + text.length,
  );
}

export function lineOf({ file, offset }: Edit): number {
  return readRawText(file).text.slice(0, offset).split("\n").length;
}

export function applyEdits(edits: Edit[]): void {
  const unique = new Map(edits.map((edit) => [`${edit.offset} ${edit.file}`, edit]));
  const contents = [...Map.groupBy(unique.values(), ({ file }) => file)].map(([file, own]) => {
    let { text, encode } = readRawText(file);
    for (const edit of own.sort((a, b) => b.offset - a.offset)) {
      if (!text.startsWith(edit.old, edit.offset))
        throw refusal(`${file} changed while this command ran. Run it again`);
      text = text.slice(0, edit.offset) + edit.text + text.slice(edit.offset + edit.old.length);
    }
    return [file, encode(text)] as const;
  });
  for (const [file, content] of contents) replaceFile(file, content);
}

function refusal(problem: string): DockformError {
  return new DockformError("other", problem);
}
