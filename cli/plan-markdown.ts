/** A plan as a pull request's comment. All that comes from a project stands in code blocks, where it stays text. */

import { count, printable } from "../provider/basics";
import { type CollectedPlan, type Item, signOf } from "./plan";

/** In bytes. GitHub takes 65,536 characters, and a workflow may want to add a few lines. */
const LIMIT = 65_000;
/** For the headings, the fences and the note of a cut. */
const RESERVED = 1000;
/** One long line must not take the room of all the others. */
const LONGEST_LINE = 2000;
const FENCE = "```";

interface Section {
  title: string;
  lines: string[];
  isFolded?: boolean;
}

/** `warnings` are all of the run's, those about the manifest too. */
export function asMarkdown(identifier: string, plan: CollectedPlan, warnings: string[], long = false): string {
  const items = plan.sorted(long);
  const linesWith = (risk: Item["risk"]): string[] =>
    items
      .filter((item) => item.risk === risk)
      .map(({ action, subject, text }) => `${signOf(action)} ${subject}  ${text}`);
  const sections: Section[] = [
    { title: "Removes data", lines: linesWith("removes data") },
    { title: "Stops or restarts a service", lines: linesWith("stops a service") },
    { title: "Warnings", lines: [...new Set(warnings)].map((warning) => `! ${warning}`) },
    { title: "The rest", lines: linesWith(undefined), isFolded: true },
  ];
  const head = `### Dockform plan for \`${identifier}\`\n\n${plan.summary}`;
  const all = sections.flatMap(({ lines }) => lines).map(oneLine);
  const shown = thoseThatFit(all, LIMIT - RESERVED - Buffer.byteLength(head));
  const leftOut = all.length - shown.length;
  const note = `**This is cut to fit a comment: ${count(leftOut, "line")} of ${all.length} left out.** \`dockform plan\` prints all.`;
  const blocks = sections
    .filter(({ lines }) => lines.length > 0)
    .map((section) => blockOf(section, shown.splice(0, section.lines.length)));
  return [head, ...blocks, ...(leftOut > 0 ? [note] : [])].join("\n\n");
}

/** Each line starts with a sign or a context's name, and has no line break. So none can close its block. */
function oneLine(text: string): string {
  const characters = [...printable(text)];
  return characters.slice(0, LONGEST_LINE).join("") + (characters.length > LONGEST_LINE ? "…" : "");
}

function thoseThatFit(lines: string[], room: number): string[] {
  let used = 0;
  return lines.filter((line) => {
    used += Buffer.byteLength(line) + 1;
    return used <= room;
  });
}

/** Its title has the whole count, also where lines are left out. */
function blockOf({ title, lines, isFolded }: Section, shown: string[]): string {
  const heading = `${title} (${lines.length})`;
  const code = shown.length > 0 ? `\n\n${FENCE}diff\n${shown.join("\n")}\n${FENCE}` : "";
  return isFolded ? `<details><summary>${heading}</summary>${code}\n\n</details>` : `#### ${heading}${code}`;
}
