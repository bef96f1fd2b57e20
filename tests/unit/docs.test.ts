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
  const reference = page + read("docs/secrets.md") + read("docs/backups.md");
  expect([...keys].filter((key) => !new RegExp(`[\`.]${key}[\`.]`).test(reference))).toEqual([]);
  const example = /```yaml\n(.*?)```/s.exec(page)[1];
  expect(load(example, { "prod/web/compose.yaml": COMPOSE, "prod/db/compose.yaml": COMPOSE }).warnings).toEqual([]);
});

test("every link between pages leads somewhere", () => {
  const links = globSync(["README.md", "docs/*.md"], { cwd: REPO }).flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => join(dirname(page), target)),
  );
  expect(links.length).toBeGreaterThan(10);
  expect(links.filter((path) => !existsSync(join(REPO, path)))).toEqual([]);
});
