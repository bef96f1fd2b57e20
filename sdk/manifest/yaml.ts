import {
  type Alias,
  Composer,
  type CST,
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Node,
  Parser,
  type Scalar,
  visit,
} from "yaml";
import type { Place, Position, Problems } from "./problems";
import { escapeDollars, Variables } from "./variables";

export const LIMITS = { bytes: 2 * 1024 * 1024, depth: 64, values: 200_000 };

/** A scalar as it was written. `0644` and `1.10` keep their spelling until the schema says what they are. */
export class Leaf {
  constructor(
    readonly text: string,
    /** What it is inside a Compose document. */
    readonly composeValue: unknown,
  ) {}
}

/** A manifest's text as plain objects, arrays, `Leaf`s and nulls, with aliases, merge keys and variables resolved. */
export interface Tree {
  root: unknown;
  positions: WeakMap<object, Map<string | number, Position>>;
}

const TOO_DEEP = `it nests deeper than ${LIMITS.depth} levels`;

class TooLarge extends Error {}

export function parseYaml(text: string, problems: Problems): Tree {
  const variables = new Variables(text, process.env);
  const lines = new LineCounter();
  const positions: Tree["positions"] = new WeakMap();
  const positionAt = (offset = 0): Position => ({
    line: lines.linePos(offset).line,
    column: lines.linePos(offset).col,
  });
  const placeOf = (node: Node, path: string[]): Place => ({
    label: path.join("."),
    position: positionAt(node.range?.[0]),
  });
  const targets = new Map<Alias, Node | undefined>();
  let values = 0;

  const convert = (node: unknown, path: string[], depth: number): unknown => {
    if (depth > LIMITS.depth) throw new TooLarge(TOO_DEEP);
    if (++values > LIMITS.values)
      throw new TooLarge(`it has more than ${LIMITS.values} values once its aliases are expanded`);
    if (isAlias(node)) {
      if (!targets.get(node)) problems.addAt(placeOf(node, path), `no anchor &${node.source} comes before this alias`);
      return convert(targets.get(node), path, depth + 1);
    }
    if (isScalar(node)) return leafOf(node, path);
    if (isSeq(node)) {
      const items = node.items.map((item, index) => convert(item, [...path, String(index)], depth + 1));
      positions.set(items, new Map(node.items.map((item, index) => [index, positionAt((item as Node).range?.[0])])));
      return items;
    }
    if (!isMap(node)) return null;
    const entries = new Map<string, unknown>();
    const where = new Map<string | number, Position>();
    const merged: object[] = [];
    for (const pair of node.items) {
      const keyNode = (pair.key ?? node) as Node;
      const key = convert(pair.key, path, depth + 1);
      if (!(key instanceof Leaf)) {
        problems.addAt(placeOf(keyNode, path), "a key must be text, and not empty");
        continue;
      }
      const value = convert(pair.value, key.text === "<<" ? path : [...path, key.text], depth + 1);
      const first = where.get(key.text);
      if (key.text === "<<") {
        const sources = [value].flat();
        if (sources.every(isMapping)) merged.push(...sources);
        else problems.addAt(placeOf(keyNode, path), '"<<" merges a map, or a list of maps');
      } else if (first) {
        problems.addAt(
          placeOf(keyNode, [...path, key.text]),
          `duplicate key, first given on line ${first.line}. Keep one.`,
        );
      } else {
        entries.set(key.text, value);
        where.set(key.text, positionAt(keyNode.range?.[0]));
      }
    }
    for (const source of merged) {
      for (const [key, value] of Object.entries(source).filter(([name]) => !entries.has(name))) {
        entries.set(key, value);
        where.set(key, positions.get(source)?.get(key) as Position);
      }
    }
    const mapping = Object.fromEntries(entries);
    positions.set(mapping, where);
    return mapping;
  };

  const leafOf = (node: Scalar, path: string[]): Leaf | null => {
    const written = typeof node.value === "string" ? node.value : (node.source ?? "");
    const { text: expanded, unset } = variables.expand(written);
    // sops has default places for its keys, and the manual's own examples leave this variable to the user.
    if (unset.length > 0 && /^sops\.(age\.key_file|pgp\.keyring_dir)$/.test(path.join("."))) return null;
    for (const name of unset) {
      problems.addAt(
        placeOf(node, path),
        `the variable ${name} is not set. Set it, or give a default: \${${name}:-value}`,
      );
    }
    if (node.type === "PLAIN" && (node.value === null || expanded === "")) return null;
    if (node.type === "PLAIN" && /^0[0-7]+$/.test(written)) return new Leaf(expanded, Number.parseInt(written, 8));
    if (Number.isInteger(node.value) && !Number.isSafeInteger(node.value)) return new Leaf(expanded, expanded);
    return new Leaf(
      expanded,
      typeof node.value === "string" ? variables.expand(written, escapeDollars).text : node.value,
    );
  };

  try {
    const [first, second] = new Composer({ uniqueKeys: false }).compose(tokensOf(variables.masked, lines), true);
    const document = first as Document.Parsed;
    const invalid = (offset: number, text: string): void =>
      problems.addAt({ label: "", position: positionAt(offset) }, `not valid YAML: ${text}`);
    for (const { pos, message } of document.errors.slice(0, 10)) invalid(pos[0], message.replace(/: ["'].*/s, ""));
    if (second) invalid(second.range[0], "a manifest is one YAML document; remove this second one");
    problems.throwIfAny();
    const anchors = new Map<string, Node>();
    visit(document, {
      Node(_, node) {
        if (isAlias(node)) targets.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
    return { root: convert(document.contents, [], 0), positions };
  } catch (error) {
    if (!(error instanceof TooLarge)) throw error;
    problems.addAt({ label: "" }, error.message);
    problems.throwIfAny();
    throw error;
  }
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

/** Counts the depth as it goes: a whole parse of very deep text would take long, and overflow the call stack. */
function* tokensOf(text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > 2 * LIMITS.depth) throw new TooLarge(TOO_DEEP);
  }
  yield* parser.end();
}
