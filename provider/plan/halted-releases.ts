/** Says which hosts run which release of a stack, after a failure has kept it from some of them. It is pure. */

import type { StackPart } from "../stacks/part";
import { type Change, listOf } from "../system/changes";
import { stacksOf } from "./desired";
import type { PlannedHost } from "./plan-component";

/** What has become of a resource's changes. One that the run has not reached has none. */
export type Outcome = "done" | "rolled back" | "failed";

type Side = Pick<PlannedHost, "desired" | "plan">;
type Outcomes = (kind: "stack" | "fileset", key: string) => Outcome | undefined;

/** A stack on one of its hosts. */
interface Member {
  key: string;
  /** Missing if the run leaves it out. */
  part?: StackPart;
  state: Outcome | "not reached" | "unchanged";
}

/** `hosts` are those of one component. */
export function describeHaltedReleases(hosts: Side[], outcomeOf: Outcomes): string[] {
  const outlines = hosts.flatMap(({ desired }) => stacksOf(desired));
  const lists = new Map(outlines.flatMap(({ onHosts }) => (onHosts ? [[onHosts.join(), onHosts] as const] : [])));
  return [...lists.values()].flatMap((keys) => {
    const members = keys.map((key) => memberOf(key, hosts, outcomeOf));
    if (members.every(({ part, state }) => !part || state === "done" || state === "unchanged")) return [];
    const width = Math.max(...keys.map(({ length }) => length));
    const services = servicesWithNewImages(members);
    const lines = members.map((member) => `  ${member.key.padEnd(width)}  ${describe(member, services)}`);
    return [`The release of ${keys[0]?.split("/")[1]} has stopped:`, ...lines].join("\n");
  });
}

function memberOf(key: string, hosts: Side[], outcomeOf: Outcomes): Member {
  const plan = hosts.find((each) => each.plan.stacks.has(key))?.plan;
  const part = plan?.stacks.get(key);
  const isChanged = (changes: Change[] = []): boolean => changes.some(({ action }) => action !== "adopt");
  const lacksFiles = [...(plan?.filesets ?? [])].some(
    ([fileset, { changes }]) =>
      fileset.startsWith(`${key}/`) && isChanged(changes) && outcomeOf("fileset", fileset) !== "done",
  );
  const isBehind = lacksFiles || isChanged(part?.changes) || isChanged(part?.announced);
  return { key, part, state: outcomeOf("stack", key) ?? (isBehind ? "not reached" : "unchanged") };
}

/** A release has no name, so its images stand for it. */
function servicesWithNewImages(members: Member[]): Set<string> {
  const changed = members.flatMap(({ part }) =>
    (part?.desired.summary.services ?? []).filter(
      ({ name, image }) => (part?.seen.entry?.services[name]?.image ?? image) !== image,
    ),
  );
  return new Set(changed.map(({ name }) => name));
}

function describe({ part, state }: Member, services: Set<string>): string {
  if (!part) return "is no part of this run";
  const { desired, seen } = part;
  const shown = desired.summary.services.filter(({ name }) => services.has(name));
  const inBrackets = (images: string[]): string => (images.length > 0 ? ` (${listOf([...new Set(images)])})` : "");
  const current = `the new release${inBrackets(shown.map(({ image }) => image))}`;
  const previous = `the previous release${inBrackets(shown.flatMap(({ name }) => seen.entry?.services[name]?.image ?? []))}`;
  return {
    done: `runs ${current}`,
    unchanged: `needs no change, and runs ${current}`,
    "rolled back": `failed, and is back on ${previous}`,
    failed: "failed, and its error says what runs there",
    "not reached": `was not reached, and ${seen.containers.length > 0 ? `keeps ${previous}` : "has no release yet"}`,
  }[state];
}
