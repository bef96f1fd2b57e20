import { relative, resolve } from "node:path";
import { z } from "zod";
import * as is from "./fields";
import { block, field } from "./fields";
import { checkName } from "./names";
import type { Path, Problems } from "./problems";
import * as schema from "./schema";
import { inlineValues } from "./values";
import { environment, secrets } from "./values-schema";

const stacks = z.record(z.string(), schema.stack.omit({ contexts: true, atOnce: true }));

/** The two older generations, which differ only in the name of their stacks' key. */
export const olderManifest = block("OlderManifest", {
  docker: block("DockerSpec", {
    context: field(is.text, "The Docker context to deploy to. Default: `default`."),
    identifier: schema.identifier,
  }).describe("The daemon and the identifier."),
  environment: field(environment, "Variables for every stack. Paths are from the manifest's folder."),
  secrets: field(secrets, "Secrets for every stack. Paths are from the manifest's folder."),
  sops: field(schema.sops, "The keys that open secrets files."),
  snapshots: field(schema.snapshots, "Where volume snapshots are kept."),
  volumes: field(z.record(z.string(), schema.volume), "Volumes, by name."),
  networks: field(z.record(z.string(), schema.network), "Networks, by name."),
  filesets: field(z.record(z.string(), schema.fileset), "Folders to sync into volumes, by name."),
  applications: field(stacks, "The stacks, as the first generation calls them."),
  stacks: field(stacks, "The stacks, by name."),
});

type OlderData = z.output<typeof olderManifest>;

/** Rewrites an older manifest as the current generation says the same thing. Nothing later knows of generations. */
export function upgrade(older: OlderData, baseDir: string, problems: Problems): schema.ManifestData {
  const context = older.docker?.context?.trim() || "default";
  const stacksKey = older.applications ? "applications" : "stacks";
  const origins = new Map<string, Path>();
  checkOlderRules(older, problems);

  const upgraded = Object.entries(older[stacksKey] ?? {}).map(([name, stack]): [string, schema.StackData] => {
    const key = `${context}/${name}`;
    if (stack.root === undefined && !stack.compose) problems.reject([stacksKey, name, "root"], "is required");
    // Files for every stack come first, and are named from the manifest's folder.
    const [shared, own] = [older.environment?.files ?? [], stack.environment?.files ?? []];
    const at = ["environment", "files"];
    const sources = [
      ...shared.map((_, index) => [...at, index]),
      ...own.map((_, index) => [stacksKey, name, ...at, index]),
    ];
    for (const [index, source] of sources.entries()) origins.set(JSON.stringify(["stacks", key, ...at, index]), source);
    const root = resolve(baseDir, stack.root ?? ".");
    const files = [...shared.map((path) => path.trim() && relative(root, resolve(baseDir, path))), ...own];
    const inline = { ...inlineValues(older.environment?.inline), ...inlineValues(stack.environment?.inline) };
    return [key, { ...stack, environment: { files, inline } }];
  });

  problems.origin = (path) => {
    const [top, name, ...rest] = path;
    if (top === "identifier") return ["docker", "identifier"];
    if (top === "contexts") return rest.length > 0 ? rest : ["docker", "context"];
    if (top !== "stacks" || name === undefined) return path;
    return origins.get(JSON.stringify(path)) ?? [stacksKey, String(name).slice(context.length + 1), ...rest];
  };
  const { volumes, networks, filesets, snapshots } = older;
  const { recipients, ...sops } = older.sops ?? {};
  const oldest = stacksKey === "applications" && recipients;
  return {
    identifier: older.docker?.identifier,
    discovery: false,
    contexts: { [context]: { volumes, networks, filesets, secrets: older.secrets } },
    stacks: Object.fromEntries(upgraded),
    sops: oldest
      ? { ...sops, age: { ...sops.age, recipients: [...recipients, ...(sops.age?.recipients ?? [])] } }
      : older.sops,
    snapshots,
  };
}

function checkOlderRules(older: OlderData, problems: Problems): void {
  if (older.applications && older.stacks)
    problems.add(["stacks"], 'is the newer name of "applications". Keep one of the two.');
  for (const name of Object.keys(older.volumes ?? {})) checkName(name, ["volumes", name], problems);
  for (const [name, { targetPath }] of Object.entries(older.filesets ?? {})) {
    const path = ["filesets", name, "targetPath"];
    if (targetPath === undefined) problems.add(path, "is required. Give the path at which services mount the volume.");
    if (targetPath === "/") problems.add(path, 'cannot be "/". Give the path at which services mount the volume.');
  }
}
