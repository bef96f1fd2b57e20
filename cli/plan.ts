import { type Change, printable, type Report } from "../provider/basics";
import type { PlanReport } from "../provider/command";
import { paint, print, warn } from "./output";

export interface Item extends Omit<Change, "action" | "removes"> {
  action: Change["action"] | "none";
  context: string;
  /** The heading that it stands under. */
  group: string;
}

const SIGNS = {
  create: ["+", "green"],
  update: ["~", "yellow"],
  delete: ["-", "red"],
  adopt: ["=", "cyan"],
  none: [" ", "dim"],
} as const;
const GROUPS: Record<string, string> = {
  unfinished: "left by a killed run",
  volume: "volumes",
  network: "networks",
  backup: "backups",
  orphans: "not in the manifest",
  context: "to remove",
};
const GROUP_ORDER = ["volumes", "networks", "filesets", "stack", "backups", "not in the manifest"];

/** A plan's lines, from the planner itself or from the provider's reports. */
export class CollectedPlan {
  readonly items: Item[] = [];
  readonly warnings: string[] = [];
  /** There is something to write, if only to the hosts' records. */
  private hasWork = false;

  /** `digest` holds a later run to this plan. */
  constructor(readonly digest?: string) {}

  static of({ digest, parts }: PlanReport): CollectedPlan {
    const plan = new CollectedPlan(digest);
    parts.forEach(plan.add);
    return plan;
  }

  readonly add = (report: Report): void => {
    if (report.type !== "plan") return;
    const { kind, subject, changes } = report;
    const [context = "", ...name] = subject.split("/");
    const group = GROUPS[kind] ?? (kind === "fileset" && name.length === 1 ? "filesets" : `stack ${name[0]}`);
    this.hasWork ||= report.pending === true;
    this.warnings.push(...report.warnings.map((warning) => `${subject}: ${warning}`));
    this.items.push(
      ...changes.map(({ subject: own, action, text, risk }) => ({ context, group, subject: own, action, text, risk })),
    );
    if (changes.length === 0 && name.length > 0 && !report.pending)
      this.items.push({ context, group, subject, action: "none", text: "unchanged" });
  };

  count(action: Item["action"]): number {
    return this.items.filter((item) => item.action === action).length;
  }

  /** Adopting what a host already runs changes nothing there. */
  get hasChanges(): boolean {
    return this.count("create") + this.count("update") + this.count("delete") > 0;
  }

  get needsEngine(): boolean {
    return this.hasChanges || this.hasWork;
  }

  sorted(long = false): Item[] {
    const rank = ({ group }: Item): number => GROUP_ORDER.findIndex((start) => group.startsWith(start));
    const order = (a: Item, b: Item): number =>
      a.context.localeCompare(b.context) ||
      rank(a) - rank(b) ||
      a.group.localeCompare(b.group) ||
      a.subject.localeCompare(b.subject);
    return this.items.filter(({ action }) => long || action !== "none").sort(order);
  }

  print(long = false): void {
    warn(this.warnings);
    const items = this.sorted(long);
    const nameOf = ({ subject }: Item): string => subject.slice(subject.indexOf("/") + 1);
    const width = Math.min(
      items.reduce((most, item) => Math.max(most, nameOf(item).length), 0),
      28,
    );
    for (const [context, inContext] of Map.groupBy(items, (item) => item.context)) {
      print(paint("bold", `context ${context}`));
      for (const [group, members] of Map.groupBy(inContext, (item) => item.group)) {
        print(`  ${group}`);
        for (const item of members) print(`    ${lineOf(item.action, nameOf(item).padEnd(width), item.text)}`);
      }
      print();
    }
  }

  totals(words: [create: string, update: string, remove: string, adopt: string]): string {
    const counts = (["create", "update", "delete", "adopt"] as const).map(
      (action, index) => `${this.count(action)} ${words[index]}`,
    );
    return counts.slice(0, this.count("adopt") > 0 ? 4 : 3).join(", ");
  }

  get summary(): string {
    if (this.hasChanges) return `Plan: ${this.totals(["to create", "to update", "to remove", "to adopt"])}.`;
    return `No changes.${this.count("adopt") > 0 ? " Applying adopts what the hosts already run." : ""}`;
  }
}

export function signOf(action: Item["action"]): string {
  return SIGNS[action][0];
}

export function lineOf(action: Item["action"], name: string, text: string): string {
  const [sign, colour] = SIGNS[action];
  return printable(`${paint(colour, `${sign} ${name}`)}  ${text}`);
}
