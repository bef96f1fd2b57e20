/** Looks at a host, to gather all that `planHost` needs. It changes nothing there. */

import { withJoins } from "../containers/joins";
import type { Container, Inventory } from "../docker/inventory";
import { type Contents, probeVolumes, withUnindexedPaths } from "../filesets/probe";
import type { Host } from "../host/host";
import { gatherEvidence } from "../stacks/evidence";
import { ProjectSource } from "../stacks/project-source";
import { gather, rethrowAbout } from "../system/errors";
import { inspectVolumes } from "../volumes/contents";
import { lookInto } from "../volumes/mounting";
import { resolveArchive } from "../volumes/snapshots/verify";
import { type DesiredHost, type FilesetOutline, filesetsOf, renderedStacksOf } from "./desired";
import { lookAtData } from "./observe-data";
import { completeFolders, findLeftData, lookAtRecordedFolders } from "./observe-mounts";
import type { ObservedHost } from "./observed";
import { findOrphans } from "./orphans";
import { isOnCi, type Removal } from "./removal";
import { planDestroy } from "./sweep";

export type FirstLook = Pick<ObservedHost, "inventory" | "record" | "contents" | "unmountable" | "folders">;

/** The part that needs no rendered stack and no hashed fileset, and so runs while those are prepared. */
export async function takeFirstLook(host: Host, outline: DesiredHost): Promise<FirstLook> {
  const filesets = outline.destroying ? [] : filesetsOf(outline);
  const existing = ({ volumes }: Inventory): FilesetOutline[] => filesets.filter(({ volume }) => volumes.has(volume));
  const [inventory, record, { found, unmountable }, folders] = await Promise.all([
    host.observe(),
    host.record(),
    host.observe().then((seen) => probe(host, existing(seen))),
    lookAtRecordedFolders(host, outline),
  ]);
  return { inventory, record: record.snapshot(), contents: found, unmountable, folders };
}

export async function observeHost(host: Host, desired: DesiredHost, first: FirstLook): Promise<ObservedHost> {
  const basics = {
    ...first,
    swarm: host.daemon.swarm,
    needsHostDir: host.daemon.confinement,
    onCi: isOnCi(),
    now: Date.now(),
  };
  const inspectSaved = (volumes: Removal["volumes"]): Promise<ObservedHost["holdings"]> => {
    const saved = volumes.flatMap(({ name, finalSnapshot }) => (finalSnapshot ? [name] : []));
    return inspectVolumes(host, saved);
  };
  if (desired.destroying) {
    const holdings = await inspectSaved(planDestroy(desired, first).volumes);
    const nothing = { dataFolders: new Map(), repositories: new Map() };
    return { ...basics, ...nothing, evidence: new Map(), leftData: new Map(), holdings, archives: new Map() };
  }
  const archives = findArchives(desired, first);
  const orphans = desired.partial ? [] : findOrphans(desired, first.inventory, first.record).volumes;
  const [inventory, contents, evidence, holdings, folders, leftData, data] = await Promise.all([
    inspectJoins(host, first.inventory, isKnownToJoin(desired)),
    completeContents(host, filesetsOf(desired), first.contents),
    gatherAllEvidence(host, desired, first),
    inspectSaved(orphans),
    completeFolders(host, desired, first),
    findLeftData(host, desired, first),
    lookAtData(host, desired, first),
  ]);
  return { ...basics, ...data, inventory, contents, evidence, holdings, archives, folders, leftData };
}

/**
 * The daemon's list shows only who has joined another's network, and a rendered stack tells of its own services. For
 * the other containers it takes a call each, so that is done only when the plan disturbs a container.
 */
export async function withAllJoins(host: Host, desired: DesiredHost, observed: ObservedHost): Promise<ObservedHost> {
  const rendered = new Set(renderedStacksOf(desired).map(({ summary }) => summary.project));
  const inventory = await inspectJoins(host, observed.inventory, ({ project = "" }) => !rendered.has(project));
  return { ...observed, inventory };
}

/** What these filesets' volumes hold now. */
export async function probeFilesets(host: Host, filesets: FilesetOutline[]): Promise<Map<string, Contents>> {
  return completeContents(host, filesets, (await probe(host, filesets)).found);
}

function findArchives({ contexts }: DesiredHost, { inventory, record }: FirstLook): Map<string, string> {
  const specs = contexts.flatMap(({ volumeSpecs }) => volumeSpecs);
  const unfilled = specs.filter(({ name }) => !inventory.volumes.has(name) || record.get("volumes", name)?.unfilled);
  return new Map(
    unfilled.flatMap(({ name, restoreFrom }) => (restoreFrom ? [[name, resolveArchive(restoreFrom)]] : [])),
  );
}

/** All the volumes are looked at with one helper. */
function probe(host: Host, filesets: FilesetOutline[]): ReturnType<typeof lookInto<Contents>> {
  return lookInto(host.daemon, [...new Set(filesets.map(({ volume }) => volume))], async (shell, mounted) => {
    const record = await host.record();
    const targets = mounted.map((volume) => ({ volume, entry: record.get("filesets", volume) }));
    return probeVolumes(shell, targets);
  });
}

async function completeContents(
  host: Host,
  filesets: FilesetOutline[],
  known: Map<string, Contents>,
): Promise<Map<string, Contents>> {
  const completed = filesets.flatMap(({ volume, desired }) => {
    const contents = known.get(volume);
    if (!contents || !desired) return [];
    const paths = desired.files.map(({ path }) => path);
    return host.slot(async () => [volume, await withUnindexedPaths(host.daemon, volume, contents, paths)] as const);
  });
  return new Map([...known, ...(await Promise.all(completed))]);
}

async function gatherAllEvidence(
  host: Host,
  desired: DesiredHost,
  { inventory, record }: FirstLook,
): Promise<ObservedHost["evidence"]> {
  const byProject = Map.groupBy(inventory.containers, ({ project }) => project);
  const entries = renderedStacksOf(desired).map((stack) => {
    const { key, summary } = stack;
    const containers = byProject.get(summary.project) ?? [];
    const subject = { daemon: host.daemon, summary, containers, entry: record.get("stacks", summary.project) };
    const source = new ProjectSource(host, stack);
    return host
      .slot(() => gatherEvidence(subject, inventory, source))
      .then((evidence) => [key, evidence] as const, rethrowAbout(key));
  });
  return new Map(await gather(entries));
}

function isKnownToJoin(desired: DesiredHost): (container: Container) => boolean {
  const joining = renderedStacksOf(desired).flatMap(({ summary }) =>
    summary.services
      .filter(({ joins, joinsOutside }) => joins.length + joinsOutside.length > 0)
      .map(({ name }) => `${summary.project}/${name}`),
  );
  return ({ project, service }) => joining.includes(`${project}/${service}`);
}

async function inspectJoins(host: Host, inventory: Inventory, test: (each: Container) => boolean): Promise<Inventory> {
  return { ...inventory, containers: await withJoins(host.daemon, inventory.containers, test) };
}
