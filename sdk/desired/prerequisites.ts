/** The volumes, networks and filesets that a stack must wait for, in its own context or in one with the same address. */
import type { ContextModel, Model } from "../manifest/model";
import { addressOf } from "./order";
import type { Prepared } from "./prepare";

export interface Prerequisite {
  kind: "volume" | "network" | "fileset";
  /** `context/name` */
  subject: string;
}

/** Returns a function from the key of one of the context's stacks to its prerequisites. */
export function prerequisitesOf(
  context: ContextModel,
  model: Model,
  prepared: Prepared,
): (key: string, usesAnything?: boolean) => Prerequisite[] {
  const neighbours = model.contexts.filter((other) => addressOf(other) === addressOf(context));
  const offers = neighbours.flatMap((neighbour) => offersOf(neighbour, model, prepared));
  const byNeed = Map.groupBy(
    offers.flatMap(({ needs, ...prerequisite }) => needs.map((need) => ({ need, prerequisite }))),
    ({ need }) => need,
  );
  return (key, usesAnything) => {
    const summary = usesAnything ? undefined : prepared.stacks.get(key)?.summary;
    // What a stack that was not rendered uses is not known; a destroy must still remove it before them.
    const needs = summary
      ? [
          ...summary.volumes.map(({ name }) => `volume ${name}`),
          ...summary.networks.map(({ name }) => `network ${name}`),
          `project ${summary.project}`,
        ]
      : [...byNeed.keys()];
    const found = ["any", `stack ${key}`, ...needs].flatMap((need) => byNeed.get(need) ?? []);
    return [...new Set(found.map(({ prerequisite }) => prerequisite))];
  };
}

/** Each of the context's things, with the needs that make a stack wait for it. */
function offersOf(
  { name, volumes, networks, filesets }: ContextModel,
  { backups }: Model,
  prepared: Prepared,
): (Prerequisite & { needs: string[] })[] {
  const mayBeFilled = backups.some(({ settings }) => settings.context === name && settings.restoresMissing);
  return [
    ...volumes.map(({ spec }) => ({
      kind: "volume" as const,
      subject: `${name}/${spec.name}`,
      needs: [mayBeFilled || spec.restoreFrom || spec.restoreFromBackup ? "any" : `volume ${spec.name}`],
    })),
    ...networks.map(({ spec }) => ({
      kind: "network" as const,
      subject: `${name}/${spec.name}`,
      needs: [`network ${spec.name}`],
    })),
    ...filesets.map(({ spec, stack }) => {
      const restart = prepared.filesets.get(spec.key)?.restart;
      const projects = Array.isArray(restart) ? restart.map(({ project }) => `project ${project}`) : [];
      return {
        kind: "fileset" as const,
        subject: spec.key,
        needs: [`volume ${spec.volume}`, `stack ${stack}`, ...projects],
      };
    }),
  ];
}
