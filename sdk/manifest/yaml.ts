import { type Alias, isAlias, isMap, isScalar, isSeq, LineCounter, type Node, type Scalar } from "yaml";
import {
  aliasTargets,
  LIMITS,
  largerThan,
  parseDocuments,
  TOO_DEEP,
  TOO_MANY_VALUES,
  TooLarge,
} from "../../provider/basics";
import { escapeDollars } from "../../provider/projects";
import type { Place, Position, Problems } from "./problems";
import { Variables } from "./variables";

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

export function parseYaml(text: string, problems: Problems): Tree {
  const variables = new Variables(text, process.env);
  const lines = new LineCounter();
  const positions: Tree["positions"] = new WeakMap();
  const positionAt = (offset = 0): Position => lines.linePos(offset);
  const placeOf = (node: Node, path: string[]): Place => ({
    label: path.join("."),
    position: positionAt(node.range?.[0]),
  });
  let targets = new Map<Alias, Node | undefined>();
  let [values, characters] = [0, 0];
  const counted = (text: string): string => {
    characters += text.length;
    if (characters <= LIMITS.document) return text;
    throw largerThan("with its aliases and variables expanded, it", LIMITS.document);
  };

  // Each value's place is kept for messages, so the keys above it count again.
  const below = (path: string[], key: string): string[] => [...path.map(counted), key];

  const convert = (node: unknown, path: string[], depth: number): unknown => {
    if (depth > LIMITS.yamlDepth) throw new TooLarge(TOO_DEEP);
    if (++values > LIMITS.yamlValues) throw new TooLarge(TOO_MANY_VALUES);
    if (isAlias(node)) {
      if (!targets.get(node)) problems.addAt(placeOf(node, path), `no anchor &${node.source} comes before this alias`);
      return convert(targets.get(node), path, depth + 1);
    }
    if (isScalar(node)) return leafOf(node, path);
    if (isSeq(node)) {
      const items = node.items.map((item, index) => convert(item, below(path, String(index)), depth + 1));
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
      const value = convert(pair.value, key.text === "<<" ? path : below(path, key.text), depth + 1);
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
    const { text: expanded, unset } = variables.expand(counted(written), counted);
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
    const [document, second] = parseDocuments(variables.masked, {}, lines);
    const invalid = (offset: number, text: string): void =>
      problems.addAt({ label: "", position: positionAt(offset) }, `not valid YAML: ${text}`);
    for (const { pos, message } of document.errors.slice(0, 10)) invalid(pos[0], message.replace(/: ["'].*/s, ""));
    if (second) invalid(second.range[0], "a manifest is one YAML document; remove this second one");
    problems.throwIfAny();
    targets = aliasTargets(document);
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
