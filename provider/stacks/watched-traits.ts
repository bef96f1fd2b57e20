/** The traits for the checkout's own files in what a service mounts on a local daemon. It is pure. */

import type { StackEntry } from "../host/entries";
import type { WatchedTrait } from "../mounts/watched";
import { keyed } from "../system/digest";
import type { ServiceSummary, StackSummary } from "./summary";
import { isFileTrait } from "./traits";

export function withWatchedTraits(summary: StackSummary, watched: WatchedTrait[]): StackSummary {
  const services = summary.services.map((service): ServiceSummary => {
    const own = watched.filter((each) => each.service === service.name);
    const files = own.flatMap(({ trait, file }) => (file ? { trait, ...file } : []));
    return {
      ...service,
      traits: { ...service.traits, ...Object.fromEntries(own.map(({ trait, digest }) => [trait, digest])) },
      mountedFiles: [...service.mountedFiles, ...files.filter(({ isDeclared }) => isDeclared)],
      writableFiles: files.filter(({ isDeclared }) => !isDeclared),
    };
  });
  return { ...summary, services };
}

/**
 * A file that the record knows nothing of is no change: an earlier release did not watch it, or git has only just begun
 * to track it. It is noted as it is now, so that its next edit shows.
 */
export function withNewFilesNoted(entry: StackEntry, unchanged: ServiceSummary[]): StackEntry {
  const services = { ...entry.services };
  for (const { name, traits } of unchanged) {
    const old = services[name];
    const files = Object.entries(traits).filter(([trait]) => isFileTrait(trait));
    if (!old || files.every(([trait]) => trait in old.parts)) continue;
    const others = Object.entries(old.parts).filter(([trait]) => !isFileTrait(trait));
    const noted = files.map(([trait, digest]) => [trait, keyed(entry.salt, digest)]);
    services[name] = { ...old, parts: Object.fromEntries([...others, ...noted]) };
  }
  return { ...entry, services };
}
