import { z } from "zod";
import { LIMITS, TOO_DEEP } from "../../provider/basics";
import { escapeDollars } from "../../provider/projects";
import { type Path, type Problems, snakeCase, suggestion, yamlKey } from "./problems";
import { isMapping, Leaf, type Tree } from "./yaml";

/**
 * What stands for another resource's output: its value, or nothing while that is unknown. `cannotWait` is for a value
 * that shapes the resource graph.
 */
export type Resolver = (input: object, path: Path, cannotWait?: boolean) => { value: unknown } | undefined;

export interface Reading {
  /** Given for YAML, whose keys have their own spelling and whose scalars have no type yet. */
  positions?: Tree["positions"];
  resolve?: Resolver;
  /** The object comes from another language, through the plugin. */
  isFromPlugin?: boolean;
}

/** Stands in a Compose document for an output that is not known yet. */
export const NOT_KNOWN_YET = "dockform-output-not-known-yet";

const NOT_PLAIN = "must be a plain value, not an output or a promise: it decides which resources there are";
const NOT_KNOWN =
  "is an output that this preview does not know. It must know each name, path, map and list, but not the values in them";
const NOUNS: Record<string, string> = {
  string: "text",
  boolean: "true or false",
  number: "a number",
  array: "a list",
  object: "a map",
  record: "a map",
};

/**
 * Brings YAML or a typed object into the schema's form, and checks it. What is wrong is reported and left out, so that
 * the rest can still be checked. Outside a Compose document, outputs that are not known yet are left out too.
 */
export function validate<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  reading: Reading,
  problems: Problems,
): z.output<Schema> {
  const { positions, resolve, isFromPlugin } = reading;

  const whyNotAnOutput = isFromPlugin ? NOT_KNOWN : NOT_PLAIN;

  // Python's SDK leaves a dictionary's keys as they are written where a value may have several types, as a manifest may.
  const spellingsOf = (key: string): string[] =>
    positions ? [yamlKey(key)] : [key, ...(isFromPlugin ? [snakeCase(key)] : [])];

  const children = (parent: object, path: Path, label: string, keyOf = (key: string): string | undefined => key) =>
    Object.entries(parent).map(([written, value]) => {
      const index = Array.isArray(parent) ? Number(written) : written;
      const key = typeof index === "number" ? index : keyOf(written);
      const place = { label: label ? `${label}.${written}` : written, position: positions?.get(parent)?.get(index) };
      if (key !== undefined) problems.place([...path, key], place);
      return { written, key, value: value as unknown, path: [...path, key ?? written], place };
    });

  /** An output without a value is more often a mistake than a wish for the default host, or for a file's deletion. */
  const resolved = (resolver: Resolver, output: object, path: Path): unknown => {
    const known = resolver(output, path);
    return known && (known.value ?? problems.reject(path, "its output has no value"));
  };

  const walk = (given: z.ZodType, value: unknown, path: Path, label: string): unknown => {
    const outer = given instanceof z.ZodOptional ? (given.unwrap() as z.ZodType) : given;
    if (isInput(value)) {
      const isLeaf = (each: z.ZodType): boolean => !isContainer(each) && !each.meta()?.plain;
      const canWait = optionsOf(outer).some(isLeaf);
      if (!resolve || !(canWait || resolve(value, path, true))) return problems.reject(path, whyNotAnOutput);
      return walk(given, resolved(resolve, value, path), path, label);
    }
    if (value === undefined || value === null) return undefined;
    if (typeof value === "number" && outer.meta()?.numeric) return String(value);
    const options = optionsOf(outer);
    if (value instanceof Leaf) return coerce(value.text, options);
    const current = containerFor(value, options);
    if (current?.meta()?.compose) return composeOf(value, path, path.length);
    if (current instanceof z.ZodArray) {
      return children(value, path, label).map((child) =>
        walk(current.element as z.ZodType, child.value, child.path, child.place.label),
      );
    }
    if (current instanceof z.ZodRecord) {
      // `name:` with nothing after it means an entry with all its defaults.
      const empty = current.valueType instanceof z.ZodObject ? {} : "";
      const entries = children(value, path, label).map((child) => [
        child.written,
        walk(current.valueType as z.ZodType, child.value === null ? empty : child.value, child.path, child.place.label),
      ]);
      return Object.fromEntries(entries.filter(([, each]) => each !== undefined));
    }
    if (!(current instanceof z.ZodObject)) return value;
    const keys = new Map(Object.keys(current.shape).flatMap((key) => spellingsOf(key).map((each) => [each, key])));
    const entries = children(value, path, label, (key) => keys.get(key)).flatMap((child) => {
      if (child.key !== undefined)
        return [[child.key, walk(current.shape[child.key], child.value, child.path, child.place.label)]];
      // As in Compose, top-level x- keys are a place for anchors.
      const isHolder = path.length === 0 && child.written.startsWith("x-");
      if (!isHolder) problems.addAt(child.place, `unknown key.${suggestion(child.written, [...keys.keys()])}`);
      return [];
    });
    return Object.fromEntries(entries.filter(([, each]) => each !== undefined));
  };

  /** Compose checks the document itself. Values that came from outputs must not be read for variables again. */
  const composeOf = (value: unknown, path: Path, start: number, literal = false, parent?: object): unknown => {
    if (path.length > LIMITS.yamlDepth) return problems.reject(path.slice(0, start), TOO_DEEP);
    if (isInput(value)) {
      const canWait = !shapesTheGraph(path.slice(start), parent);
      if (!resolve || !(canWait || resolve(value, path, true))) return problems.reject(path, whyNotAnOutput);
      return resolve(value, path) ? composeOf(resolved(resolve, value, path), path, start, true) : NOT_KNOWN_YET;
    }
    if (value instanceof Leaf) return value.composeValue;
    if (Array.isArray(value)) return value.map((item, index) => composeOf(item, [...path, index], start, literal));
    if (!isMapping(value)) return literal && typeof value === "string" ? escapeDollars(value) : value;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, composeOf(item, [...path, key], start, literal, value)]),
    );
  };

  problems.place([], { label: "", position: positions && { line: 1, col: 1 } });
  const data = walk(schema, input, [], "") ?? {};
  for (const issue of schema.safeParse(data, { reportInput: true }).error?.issues.flatMap(flatten) ?? []) {
    const path = issue.path as Path;
    const parent = path
      .slice(0, -1)
      .reduce<unknown>((each, key) => (each as Record<string, unknown> | undefined)?.[key], data);
    // An empty item of a list, or an output that is not known yet.
    if (issue.input === undefined && Array.isArray(parent)) continue;
    problems.reject(path, messageOf(issue));
    if (path.length === 0) problems.throwIfAny();
    if (parent) Reflect.deleteProperty(parent as object, path.at(-1) as string);
  }
  return withoutGaps(data) as z.output<Schema>;
}

function isInput(value: unknown): value is object {
  // Pulumi's own test for an output, which spares the command from loading Pulumi.
  return (
    value instanceof Promise ||
    (typeof value === "object" && (value as { __pulumiOutput?: boolean } | null)?.__pulumiOutput === true)
  );
}

/** Of a Compose document, that is its name, a whole service, and the name of a volume or a network that it creates. */
function shapesTheGraph([section, , key, ...below]: Path, parent?: { external?: unknown }): boolean {
  if (key === undefined) return true;
  const isName = key === "name" && below.length === 0 && (section === "volumes" || section === "networks");
  return isName && parent?.external !== true;
}

function optionsOf(schema: z.ZodType): z.ZodType[] {
  return schema instanceof z.ZodUnion ? [...(schema.options as z.ZodType[])] : [schema];
}

/** Where a map may be a block of lists or have any keys, a list in it makes it the block. */
function containerFor(value: unknown, options: z.ZodType[]): z.ZodType | undefined {
  if (Array.isArray(value)) return options.find((each) => each instanceof z.ZodArray);
  if (!isMapping(value)) return undefined;
  const block = options.find((each) => each instanceof z.ZodObject);
  const anyKeys = options.find((each) => each instanceof z.ZodRecord);
  return Object.values(value).some(Array.isArray) ? (block ?? anyKeys) : (anyKeys ?? block);
}

function isContainer(schema: z.ZodType): boolean {
  return schema instanceof z.ZodArray || schema instanceof z.ZodRecord || schema instanceof z.ZodObject;
}

/** Gives a YAML scalar the type that the schema asks for, so that quotes never matter. */
function coerce(text: string, options: z.ZodType[]): unknown {
  const word = text.trim().toLowerCase();
  const takes = (value: unknown): boolean =>
    options.some((option) => !(option instanceof z.ZodString) && option.safeParse(value).success);
  if (["true", "false"].includes(word) && takes(word === "true")) return word === "true";
  if (/^\d+(\.\d+)?$/.test(word) && takes(Number(word))) return Number(word);
  // Where only a number will do, its own check says what is wrong with this one.
  if (/^-?\d+(\.\d+)?$/.test(word) && options.every((option) => option instanceof z.ZodNumber)) return Number(word);
  if (takes(word)) return word;
  // An empty string is how the Go CLI's manifests leave a field out, unless any text will do.
  const isFree = options.some((option) => option instanceof z.ZodString && option.safeParse("").success);
  return text === "" && !isFree ? undefined : text;
}

/** Of a union's options, the one that has the value's own shape says what is wrong inside it. */
function flatten(issue: z.core.$ZodIssue): z.core.$ZodIssue[] {
  const inner =
    issue.code === "invalid_union" && issue.errors.find((issues) => issues.every(({ path }) => path.length > 0));
  return inner ? inner.flatMap((each) => flatten({ ...each, path: [...issue.path, ...each.path] })) : [issue];
}

function messageOf(issue: z.core.$ZodIssue): string {
  if (issue.code === "invalid_value") return `must be one of: ${issue.values.join(", ")}`;
  if (issue.code !== "invalid_type") return issue.message;
  if (issue.input === undefined) return "is required";
  return issue.message.startsWith("must be") ? issue.message : `must be ${NOUNS[issue.expected] ?? issue.expected}`;
}

function withoutGaps(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => item !== undefined).map(withoutGaps);
  return isMapping(value)
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutGaps(item)]))
    : value;
}
