import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { COMPOSE, load } from "../rig/folder";

const read = (name) => readFileSync(join(REPO, name), "utf8");

test("the manifest reference names every key, and its example loads", () => {
  const keys = new Set();
  JSON.parse(read("dockform.schema.json"), (key, value) => {
    if (key === "properties") for (const name of Object.keys(value)) keys.add(name);
    return value;
  });
  const page = read("docs/manifest.md");
  expect(keys.size).toBeGreaterThan(50);
  const reference = page + read("docs/secrets.md") + read("docs/backups.md") + read("docs/mounts.md");
  expect([...keys].filter((key) => !new RegExp(`[\`.]${key}[\`.:]`).test(reference))).toEqual([]);
  const example = /```yaml\n(.*?)```/s.exec(page)[1];
  expect(load(example, { "prod/web/compose.yaml": COMPOSE, "prod/db/compose.yaml": COMPOSE }).warnings).toEqual([]);
});

/** A page's YAML block with that text, loaded below the lines that it leaves out. */
function loadExample(page, text, head, files) {
  const blocks = [...read(page).matchAll(/```yaml\n(.*?)```/gs)].map(([, block]) => block);
  return load(head + blocks.find((block) => block.includes(text)), files);
}

test("the examples for a vault and for several hosts load", () => {
  const stacksOf = (...example) => loadExample(...example).contexts.flatMap(({ stacks }) => stacks);
  const head = "identifier: t\ncontexts: { prod: {} }\n";
  const [web] = stacksOf("docs/secrets.md", "commands", head, { "prod/web/compose.yaml": COMPOSE });
  expect(web.source.secrets).toEqual([{ words: ["op", "inject", "-i", "app.env.tpl"], folder: "prod/web" }]);
  const shops = stacksOf("docs/several-hosts.md", "contexts", "identifier: t\n", { "shop/compose.yaml": COMPOSE });
  expect(shops.map(({ key }) => key)).toEqual(["web1/shop", "web2/shop"]);
});

test.for([
  ["docs/backups.md", "schedule", "identifier: t\ncontexts: { prod: {} }\n", "prod/shop"],
  ["docs/backups.md", "identifier", "", "shop"],
  ["docs/builds.md", "build_on", "identifier: t\ncontexts: { prod: {} }\n", "prod/shop"],
  ["docs/mounts.md", "mounts", "identifier: t\ncontexts: { prod: {} }\n", "prod/shop"],
  ["docs/moving.md", "move_from", "identifier: t\n", "new/shop"],
])("the example in %s with %s loads", ([page, text, head, stack]) => {
  const files = { [`${stack}/compose.yaml`]: COMPOSE, "backup.env": "RESTIC_PASSWORD=x\n", "old/.gitkeep": "" };
  expect(loadExample(page, text, head, files).warnings).toEqual([]);
});

test("every link between pages leads to a page, and to a heading that it has", () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const links = globSync(["*.md", "{docs,examples}/*.md"], { cwd: REPO }).flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, target, anchor]) => [
      target ? join(dirname(page), target) : page,
      anchor,
    ]),
  );
  expect(links.length).toBeGreaterThan(10);
  expect(
    links.filter(([path, anchor]) => !existsSync(join(REPO, path)) || (anchor && !anchorsOf(path).includes(anchor))),
  ).toEqual([]);
});
