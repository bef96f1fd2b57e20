/** Sorts the entries under `stacks` by context. An entry with `contexts` stands for one stack in each of those. */

import { checkName, contextOf } from "./names";
import { noSuch, type Path, type Problems } from "./problems";
import type { ManifestData, StackData } from "./schema";

export interface StackEntry {
  at: Path;
  data: StackData;
  /** A stack of this name is on several hosts, and this context is not among them. */
  isUnlisted?: boolean;
  /** Only for a stack on several hosts. */
  onHosts?: {
    /** The keys of the stack on each, in the groups that are deployed together. */
    groups: string[][];
    /** What the entry `context/stack` says for this host alone. */
    own: StackData;
  };
}

/** The keys in which one host may differ from the others. */
const FOR_ONE_HOST = ["environment", "secrets", "profiles", "project", "hostDir", "moveFrom"];

/** By context, and then by the stack's name. */
export function entriesByContext(
  { stacks = {}, contexts = {} }: ManifestData,
  problems: Problems,
): Map<string, Map<string, StackEntry>> {
  const known = Object.keys(contexts);
  const entries = new Map(known.map((context) => [context, new Map<string, StackEntry>()]));
  const all = Object.entries(stacks).map(([key, data]) => ({ key, data, at: ["stacks", key] }));
  const isOnSeveral = ({ key, data }: (typeof all)[number]): boolean =>
    !key.includes("/") && data.contexts !== undefined;

  for (const { key, data, at } of all.filter((each) => !isOnSeveral(each))) {
    const context = contextOf(key);
    if (!context) problems.add(at, 'the key must have the form context/stack, unless the entry lists its "contexts"');
    else if (!known.includes(context)) problems.add(at, noSuch("context", context, known));
    else if (data.contexts)
      problems.add([...at, "contexts"], "goes with a key that has no context, such as the stack's name alone");
    else if (data.atOnce) problems.add([...at, "atOnce"], 'needs "contexts" beside it');
    const name = key.slice(context.length + 1);
    entries.get(context)?.set(name, { at, data, isUnlisted: stacks[name]?.contexts?.includes(context) === false });
  }
  for (const { key: name, data, at } of all.filter(isOnSeveral)) {
    checkName(name, at, problems);
    if (data.moveFrom)
      problems.add([...at, "moveFrom"], `is about one host. Put it under an entry "<context>/${name}".`);
    const listed = listedContexts(data.contexts ?? [], known, [...at, "contexts"], problems);
    const keys = listed.map((context) => `${context}/${name}`);
    const groups = [...Map.groupBy(keys, (_, index) => Math.floor(index / (data.atOnce ?? 1))).values()];
    for (const context of listed) {
      const own = ownSettings(entries.get(context)?.get(name), name, problems);
      entries.get(context)?.set(name, { at, data: withOwn(name, data, own), onHosts: { groups, own } });
    }
  }
  return entries;
}

function listedContexts(listed: string[], known: string[], at: Path, problems: Problems): string[] {
  if (listed.length === 0) problems.add(at, "needs at least one context");
  for (const [index, context] of listed.entries()) {
    if (!known.includes(context)) problems.add([...at, index], noSuch("context", context, known));
    else if (listed.indexOf(context) < index) problems.add([...at, index], `${context} is listed twice`);
  }
  return [...new Set(listed)].filter((context) => known.includes(context));
}

function ownSettings(entry: StackEntry | undefined, name: string, problems: Problems): StackData {
  const { at = [], data = {} } = entry ?? {};
  for (const key of Object.keys(data).filter((each) => !FOR_ONE_HOST.includes(each)))
    problems.add([...at, key], `is the same on all the hosts of the stack ${name}, so it belongs under that entry`);
  return data;
}

/** A host's own variables and secrets are not among these, since they add to the stack's. */
function withOwn(name: string, data: StackData, own: StackData): StackData {
  const { profiles = data.profiles, project = data.project, hostDir = data.hostDir, moveFrom } = own;
  return { ...data, root: data.root ?? (data.compose ? undefined : name), profiles, project, hostDir, moveFrom };
}
