/** Follows Compose's variables through a text, and notes where each piece of the result is written. */
import { realpathSync } from "node:fs";
import { readRawText } from "../../provider/basics";

export interface Piece {
  text: string;
  /** Missing for a piece that is in no file which can be edited. */
  place?: { file: string; offset: number };
  /** Says where such a piece comes from. */
  origin?: string;
}

export interface Variables {
  /** Later files win. */
  envFiles: string[];
  /** A value that beats the env files. */
  override(name: string): Piece | undefined;
}

const REFERENCE = /\$(?:(\w+)|\{(\w+)(?:(:?[-?+])((?:[^{}]|\{[^{}]*\})*))?\})/dg;

/** `text` stands at `offset` in the file. `trail` has the variables that are being expanded, against a circle. */
export function piecesOf(
  text: string,
  file: string,
  offset: number,
  variables: Variables,
  trail: string[] = [],
): Piece[] {
  const literal = (from: number, to?: number): Piece => ({
    text: text.slice(from, to),
    place: { file, offset: offset + from },
  });
  const pieces: Piece[] = [];
  let at = 0;
  for (const match of text.matchAll(REFERENCE)) {
    const [whole, bare, name = bare as string, operator = "", fallback = ""] = match;
    const value = trail.includes(name) ? undefined : lookUp(name, variables, [...trail, name]);
    const isSet = value !== undefined && (!operator.startsWith(":") || value.some((piece) => piece.text));
    const usesFallback = operator.endsWith("+") ? isSet : operator.endsWith("-") && !isSet;
    const chosen = usesFallback
      ? piecesOf(fallback, file, offset + (match.indices?.[4]?.[0] ?? 0), variables, trail)
      : value;
    pieces.push(literal(at, match.index), ...(chosen ?? []));
    at = match.index + whole.length;
  }
  return [...pieces, literal(at)].filter((piece) => piece.text);
}

function lookUp(name: string, variables: Variables, trail: string[]): Piece[] | undefined {
  const override = variables.override(name);
  if (override) return [override];
  const line = new RegExp(`^\\uFEFF?[ \\t]*(?:export[ \\t]+)?${name}[ \\t]*[=:][ \\t]*["']?([^\\s"']*)`, "dm");
  for (const path of variables.envFiles.toReversed()) {
    const match = line.exec(readRawText(path).text);
    if (match)
      return piecesOf(match[1] as string, realpathSync(path), match.indices?.[1]?.[0] as number, variables, trail);
  }
  return undefined;
}
