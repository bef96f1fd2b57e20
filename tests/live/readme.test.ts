/** The README's preview comes from this run. `npm test -- tests/live/readme.test.ts --update` writes it anew. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { REPO } from "../rig/examples.mts";
import { ageKey, encrypted } from "../rig/keys";
import { NEEDS_RIG, offline, Project, SECOND_HOST } from "../rig/project";
import { sshServer } from "../rig/servers";

const README = join(REPO, "README.md");

test("the README shows what pulumi preview prints", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project({}, SECOND_HOST);
  await (await sshServer(p, SECOND_HOST)).start();
  const key = await ageKey(p);
  const declare = async (release, volumes) => {
    await p.docker("tag", "busybox", `shop§:${release}`);
    const app = { ...offline, image: `shop§:${release}`, environment: ["DATABASE_URL"] };
    const proxy = { ...offline, volumes: ["./nginx.conf:/etc/nginx.conf:ro"] };
    p.write({
      "dockform.yml": {
        identifier: "shop§",
        sops: { age: { key_file: "age.key" } },
        contexts: { prod: { host: "ssh://box", volumes } },
      },
      "prod/web§/compose.yaml": { services: { app, proxy } },
      "prod/web§/nginx.conf": `# for ${release}\n`,
    });
    await encrypted(p, "prod/web§/secrets.env", `DATABASE_URL=postgres://db/shop-${release}\n`, key);
  };
  p.program('new Dockform("shop", { backend, manifest: "dockform.yml" });');
  await declare("1.4", { "db-data§": { consistency: "stop" }, "cache§": {} });
  await p.up();
  await p.inVolume("cache§", "head -c 1200000 /dev/zero >pages");
  await declare("1.5", { "db-data§": { consistency: "stop" } });

  const lines = (await p.run("pulumi", ["preview", "--non-interactive"])).match(/(?<=^ +)prod\/.*/gm);
  const block = `\`\`\`text\n${lines.join("\n").replaceAll("§", "")}\n\`\`\``;
  await expect(readFileSync(README, "utf8").replace(/```text\nprod\/.*?```/s, block)).toMatchFileSnapshot(README);
  expect(lines).toHaveLength(4);
});
