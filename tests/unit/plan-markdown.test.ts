/** The plan as a comment, read back by a Markdown parser. */
import fc from "fast-check";
import { marked } from "marked";
import { expect, test } from "vitest";
import { CollectedPlan } from "../../cli/plan";
import { asMarkdown } from "../../cli/plan-markdown";
import { partsOf, planHost } from "../../provider/plan/plan-host";
import { printable } from "../../provider/system/printable";
import { desiredHost, ModelHost } from "../rig/model-host";

function markdownOf(changes, warnings = []) {
  const plan = new CollectedPlan();
  plan.add({ type: "plan", kind: "stack", subject: "prod/web", changes, warnings: [], pending: true });
  return asMarkdown("shop", plan, warnings);
}
const change = (text, risk?, subject = "prod/web") => ({ subject, action: "update", text, risk });
const blocksOf = (text) => marked.lexer(text).filter(({ type }) => type !== "space");

test("the counts come first, then the risks and the warnings, and the rest is folded", () => {
  const changes = [
    { subject: "prod/web", action: "create", text: "create worker" },
    change("recreate app: environment A changed", "stops a service"),
    { subject: "prod/old", action: "delete", text: "remove volume (1.2 GB)", risk: "removes data" },
  ];
  expect(
    markdownOf(changes, ["prod/web: look", "prod/web: look"]).replaceAll("```", "~~~"),
  ).toBe(`### Dockform plan for \`shop\`

Plan: 1 to create, 1 to update, 1 to remove.

#### Removes data (1)

~~~diff
- prod/old  remove volume (1.2 GB)
~~~

#### Stops or restarts a service (1)

~~~diff
~ prod/web  recreate app: environment A changed
~~~

#### Warnings (1)

~~~diff
! prod/web: look
~~~

<details><summary>The rest (1)</summary>

~~~diff
+ prod/web  create worker
~~~

</details>`);
  expect(markdownOf([])).toBe("### Dockform plan for `shop`\n\nNo changes.");
});

test("any name stays text in its own line", () => {
  const pieces = [
    "```",
    "\n",
    "\r",
    "~~~",
    "</details>",
    "<img src=x>",
    "@all",
    "#1",
    "[a](b)",
    "\u2028",
    "\0",
    " ",
    "é",
  ];
  const text = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((each) => each.join(""));
  const property = fc.property(text, text, text, (name, words, warning) => {
    const blocks = blocksOf(markdownOf([change(words, undefined, `prod/${name}`)], [warning]));
    expect(blocks.map(({ type }) => type).join()).toBe("heading,paragraph,heading,code,html,code,html");
    expect([blocks[3].text, blocks[5].text]).toEqual([`! ${warning}`, `~ prod/${name}  ${words}`].map(printable));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("a large plan is cut at whole lines, keeps its risks and its counts, and says so", () => {
  const many = Array.from({ length: 3000 }, (_, index) => change(`update ${"😀".repeat(20)} ${index}`));
  const text = markdownOf([...many, change("x".repeat(100_000), "removes data", "prod/zzz")]);
  expect(Buffer.byteLength(text)).toBeLessThanOrEqual(65_000);
  expect(Buffer.byteLength(text)).toBeGreaterThan(63_000);
  const [, counts, , risks, title, rest, end, note] = blocksOf(text).map((block) => block.text.trim());
  expect([counts, title, end]).toEqual([
    "Plan: 0 to create, 3001 to update, 0 to remove.",
    "<details><summary>The rest (3000)</summary>",
    "</details>",
  ]);
  expect(risks).toMatch(/^~ prod\/zzz {2}x{1988}…$/);
  expect(rest).toMatch(/😀 \d+$/);
  expect(note).toContain(`${3000 - rest.split("\n").length} lines of 3001 left out`);
});

test("the planner marks what stops a service or removes data, and nothing else", () => {
  const app = { image: "app:1" };
  const job = { image: "job:1" };
  const server = { image: "server:1", depends_on: { job: { condition: "service_completed_successfully" } } };
  const smooth = { ...app, deploy: { update_config: { order: "start-first" } } };
  const reader = { ...app, volumes: [{ type: "volume", source: "conf", target: "/c" }] };
  const stacks = {
    a: { app, smooth, reader, fewer: { ...app, scale: 2 }, none: app, gone: app },
    b: { job, server },
    old: { app },
  };
  const host = new ModelHost();
  host.apply(
    host.plan(
      desiredHost({ stacks, volumes: { conf: { f: "1" }, site: { f: "1" }, edited: { f: "1" }, full: {}, empty: {} } }),
    ),
  );
  host.contents.get("edited").edited.add("f");

  const changed = { image: "app:2" };
  const next = desiredHost({
    stacks: {
      a: {
        app: changed,
        smooth: { ...smooth, ...changed },
        reader,
        fewer: app,
        none: { ...app, scale: 0 },
        added: app,
      },
      b: { job: { image: "job:2" }, server },
    },
    volumes: { conf: { f: "2" }, site: { f: "2" }, edited: { f: "2" } },
  });
  const holdings = new Map([["full", { hasData: true, bytes: 5 }]]);
  const changes = partsOf(planHost(next, { ...host.observe(), holdings })).flatMap(({ part }) => part.changes);
  const lines = (risk) =>
    changes.filter((each) => each.risk === risk).map(({ subject, text }) => `${subject} ${text.split(/[:,]/)[0]}`);
  expect(lines("removes data")).toEqual(["prod/edited overwrite edited f", "prod/full remove volume (5 B)"]);
  expect(lines("stops a service")).toEqual([
    "prod/conf update f; restart reader",
    "prod/a recreate app",
    "prod/a scale none",
    "prod/a remove gone",
    "prod/old remove 1 container",
  ]);
  expect(lines(undefined)).toEqual([
    "prod/site update f",
    "prod/a create added",
    "prod/a recreate smooth",
    "prod/a scale fewer",
    "prod/b recreate job",
    "prod/empty remove volume",
  ]);
});
