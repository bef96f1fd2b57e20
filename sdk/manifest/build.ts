import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { isWithin, listOf, type SopsSettings, secondsOf, shownPath } from "../../provider/basics";
import { backupOf, checkVolumeSources } from "./backups";
import { type DiscoveryRules, foldersWithStacks, isFolder } from "./discovery";
import { filesetsOf } from "./filesets";
import {
  type ContextModel,
  type FilesetModel,
  keysOnHosts,
  type Model,
  type StackModel,
  type VolumeModel,
} from "./model";
import { checkContextName, checkName, checkVolumeName } from "./names";
import { noSuch, type Path, type Problems } from "./problems";
import type { ContextData, ManifestData } from "./schema";
import { entriesByContext, type StackEntry } from "./stack-entries";
import { type ManifestContext, stacksOfContext, warnOfUnloadedSecrets } from "./stacks";

/** Turns checked data into the model: discovers, fills in defaults, and checks what the schema cannot. */
export function buildModel(
  data: ManifestData,
  baseDir: string,
  problems: Problems,
  isPending: (at: Path) => boolean = () => false,
): Model {
  const manifest = { identifier: data.identifier, baseDir, sops: sopsOf(data, baseDir, problems), problems };
  const names = Object.keys(data.contexts ?? {});
  if (names.length === 0) problems.add(["contexts"], 'needs at least one context, such as "default: {}"');
  const contexts = [...entriesByContext(data, problems)].map(([name, entries]) =>
    buildContext(name, data.contexts[name] as ContextData, entries, data.discovery, manifest, isPending),
  );

  const stacks = contexts.flatMap((context) => context.stacks);
  if (data.discovery !== false) warnOfStrayStacks(contexts, data.discovery, manifest);
  const keys = new Set(stacks.map(({ key }) => key));
  for (const { at, dependsOn } of stacks) {
    for (const [index, other] of dependsOn.entries()) {
      if (!keys.has(other)) problems.add([...at, "dependsOn", index], noSuch("stack", other, [...keys]));
    }
  }
  const deployments = deploymentsOf(data, names, stacks, problems);
  const backups = Object.entries(data.backups ?? {}).map(([name, backup]) =>
    backupOf(name, backup, contexts, manifest),
  );
  checkVolumeSources(contexts, backups, problems);
  warnOfUnloadedSecrets({ contexts, backups }, data.discovery, problems);
  problems.throwIfAny();
  const directory = data.snapshots?.directory;
  return {
    identifier: data.identifier,
    baseDir,
    contexts,
    deployments,
    backups,
    sops: manifest.sops,
    snapshots: {
      directory: pathFrom(baseDir, directory) ?? join(baseDir, ".dockform", "snapshots"),
      explicit: Boolean(directory),
    },
    warnings: problems.warnings,
  };
}

/** A context whose name is not that of its folder would deploy no stack, without a word. */
function warnOfStrayStacks(
  contexts: ContextModel[],
  rules: DiscoveryRules | undefined,
  { baseDir, problems }: ManifestContext,
): void {
  const empty = contexts.filter(({ missingFolder, stacks }) => missingFolder && stacks.length === 0);
  if (empty.length === 0) return;
  const roots = contexts.flatMap(({ stacks }) => stacks.map(({ source }) => source.root));
  const stray = foldersWithStacks(baseDir, rules).filter(
    (name) =>
      !contexts.some((context) => context.name === name) && !roots.some((root) => isWithin(join(baseDir, name), root)),
  );
  if (stray.length === 0) return;
  const text = `The stacks in ${listOf(stray.map((name) => `${name}/`))} belong to no context.`;
  for (const { name } of empty)
    problems.warn(["contexts", name], `has no stacks, since there is no folder ${name}/. ${text}`);
}

function buildContext(
  name: string,
  data: ContextData,
  entries: Map<string, StackEntry>,
  rules: ManifestData["discovery"],
  manifest: ManifestContext,
  isPending: (at: Path) => boolean,
): ContextModel {
  const { baseDir, problems } = manifest;
  const at = ["contexts", name];
  checkContextName(name, rules !== false, at, problems);
  const folder = join(baseDir, name);
  const all = stacksOfContext({ name, data }, entries, rules, manifest);
  const stacks = all.map(({ stack }) => stack);
  const filesets = [
    ...filesetsOf({ key: name, at }, data.filesets ?? {}, baseDir, problems),
    ...all.flatMap((each) => each.filesets),
  ];

  const host = data.host?.trim();
  if (data.ssh && host && !host.startsWith("ssh://"))
    problems.warn([...at, "ssh"], "has no effect, since the host is not ssh://");
  const connectTimeout = data.connectTimeout === undefined ? undefined : secondsOf(data.connectTimeout);
  return {
    name,
    connection: { context: name, host, connectTimeout, ssh: data.ssh },
    onNewHost: data.onNewHost,
    missingFolder: rules === false || isFolder(folder) ? undefined : shownPath(folder),
    volumes: volumesOf(data, filesets, at, manifest),
    networks: Object.entries(data.networks ?? {}).map(([network, { destroy, ...fields }]) => {
      const path = [...at, "networks", network];
      checkName(network, path, problems);
      const needing = (["gateway", "ipRange", "auxAddresses"] as const).filter(
        (field) => fields[field] && !fields.subnet,
      );
      if (!isPending(path)) for (const field of needing) problems.add([...path, field], 'needs "subnet" beside it');
      return {
        at: path,
        spec: { ...fields, driver: fields.driver || undefined, name: network, keep: destroy === false },
      };
    }),
    stacks,
    filesets,
  };
}

function volumesOf(
  data: ContextData,
  filesets: FilesetModel[],
  at: Path,
  { baseDir, problems }: ManifestContext,
): VolumeModel[] {
  const volumes = new Map<string, VolumeModel>();
  for (const [name, volume] of Object.entries(data.volumes ?? {})) {
    const { driver, driverOpts, destroy, finalSnapshot = true, consistency, restoreFrom, moveFrom } = volume;
    const path = [...at, "volumes", name];
    checkVolumeName(name, path, problems);
    if (/\br?bind\b/.test(driverOpts?.o ?? "") && driverOpts?.device && !driverOpts.device.startsWith("/"))
      problems.warn(
        [...path, "driverOpts", "device"],
        "is no absolute path on the host, so the volume cannot be mounted",
      );
    const spec = {
      name,
      driver: driver || undefined,
      driverOpts,
      keep: destroy === false,
      finalSnapshot,
      consistency: consistency === "live" ? undefined : consistency,
      restoreFrom: typeof restoreFrom === "object" ? undefined : pathFrom(baseDir, restoreFrom),
      restoreFromBackup: typeof restoreFrom === "object" ? restoreFrom.backup : undefined,
      moveFrom: moveFrom || undefined,
    };
    volumes.set(name, { at: path, implicit: false, spec, ownConsistency: consistency });
  }
  for (const [name, [first, second]] of Map.groupBy(filesets, ({ spec }) => spec.volume)) {
    if (name && second) {
      problems.add(
        [...second.at, "targetVolume"],
        `the fileset ${first?.spec.key} syncs into volume ${name} too, and they would delete each other's files. Give each its own volume.`,
      );
    }
    const spec = { name, keep: false, finalSnapshot: true };
    if (!volumes.has(name)) volumes.set(name, { at: [...at, "volumes", name], implicit: true, spec });
  }
  return [...volumes.values()];
}

function deploymentsOf(
  data: ManifestData,
  contexts: string[],
  stacks: StackModel[],
  problems: Problems,
): Model["deployments"] {
  const deployments = Object.entries(data.deployments ?? {}).map(([name, deployment]) => {
    const selected = { contexts: deployment.contexts ?? [], stacks: deployment.stacks ?? [] };
    for (const kind of ["contexts", "stacks"] as const) {
      for (const [index, key] of selected[kind].entries()) {
        const at = ["deployments", name, kind, index];
        if (kind === "stacks" && keysOnHosts(key, stacks)) continue;
        const context = kind === "contexts" ? key : (key.split("/")[0] as string);
        if (kind === "stacks" && !key.includes("/")) problems.add(at, "must have the form context/stack");
        else if (!contexts.includes(context)) problems.add(at, noSuch("context", context, contexts));
        else if (kind === "stacks" && !stacks.some((stack) => stack.key === key))
          problems.warn(at, `no such stack "${key}"`);
      }
    }
    return [name, selected];
  });
  return Object.fromEntries(deployments);
}

export function sopsOf({ sops = {} }: ManifestData, baseDir: string, problems: Problems): SopsSettings {
  const { age = {}, pgp = {} } = sops;
  if (sops.recipients?.length)
    problems.add(["sops", "recipients"], "has moved. Put the list under sops.age.recipients.");
  if (pgp.passphrase) problems.warn(["sops", "pgp", "passphrase"], "has no effect. Let gpg-agent hold the passphrase.");
  const pgpKeyring = pathFrom(baseDir, pgp.keyringDir);
  return {
    ageKeyFile: pathFrom(baseDir, age.keyFile),
    ageRecipients: (age.recipients ?? []).map((recipient) => recipient.trim()),
    pgpKeyring,
    pgpRecipients: pgp.recipients ?? [],
    pgpLoopback: pgp.pinentryMode === "loopback" && !pgp.useAgent && pgpKeyring !== undefined,
  };
}

function pathFrom(baseDir: string, path?: string): string | undefined {
  if (!path?.trim()) return undefined;
  return path.startsWith("~/") ? join(homedir(), path.slice(2)) : resolve(baseDir, path);
}
