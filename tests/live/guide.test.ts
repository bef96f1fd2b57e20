/** Follows docs/guide.md: it writes the page's files, runs its commands, and looks for the output that it shows. */
import { appendFileSync, chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fetchPage, REPO } from "../rig/examples.mts";
import { withInstalledPulumi, withPulumiToDownload } from "../rig/installed-pulumi";
import { ageKey, encrypted } from "../rig/keys";
import { CLI, NEEDS_RIG, Project, SECOND_HOST } from "../rig/project";
import { besideDaemon } from "../rig/registry";
import { sshServer } from "../rig/servers";

const squeezed = (text) => text.replace(/ +/g, " ").trim();

/** The page's code blocks, with this rig's server and images. A file's block has its path. */
function blocksOf(p: Project) {
  const page = readFileSync(join(REPO, "docs/guide.md"), "utf8")
    .replaceAll("ssh://deploy@shop.example.com", "ssh://box")
    .replaceAll("http://shop.example.com", "http://127.0.0.1")
    .replaceAll("/srv/backups", p.home)
    .replaceAll("0 3 * * *", "0 3 29 2 *")
    .replace(/(nginx|postgres):\d[\w.-]*/g, "dockform-rig-$1")
    .replaceAll("shop", "shop§");
  return [...page.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, body]) => {
    const [, path, continued] = /^# ([^\s,]+)(, continued)?\n/.exec(body) ?? [];
    return { language, body, path, continued };
  });
}

test.for([
  ["has installed Pulumi", withInstalledPulumi],
  ["has no Pulumi", withPulumiToDownload],
])("the guide works as it is written, for a reader who %s", { timeout: 600_000 }, async ([, setUp], { skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project({}, SECOND_HOST);
  await (await sshServer(p, SECOND_HOST)).start();
  await setUp(p);
  // The reader types "yes", quits the editor, and has a server of their own.
  const tools = {
    dockform: `case $1 in apply | destroy) set -- "$@" --skip-confirmation ;; esac; exec node ${CLI} "$@"`,
    curl: `exec nsenter ${besideDaemon(SECOND_HOST)} busybox wget -qO- "$@"`,
  };
  for (const [name, script] of Object.entries(tools)) {
    p.write({ [`../bin/${name}`]: `#!/bin/sh\n${script}` });
    chmodSync(p.path(`../bin/${name}`), 0o755);
  }
  Object.assign(p.env, {
    PATH: `${p.path("../bin")}:${p.env.PATH}`,
    EDITOR: "true",
    DOCKER_HOST: "unix:///nowhere.sock",
  });

  let output = "";
  let checked = 0;
  for (const { language, body, path, continued } of blocksOf(p)) {
    if (continued) appendFileSync(p.path(path), p.expand(body));
    else if (path) p.write({ [path]: body });
    else if (language === "sh")
      output = await p.run("sh", ["-ec", body.replace(/^(.*) # this fails$/m, "if $1; then exit 1; fi")]);
    else {
      // Without a plan to confirm, apply puts the context before each name.
      for (const line of body.trim().split("\n"))
        expect(squeezed(output).replace(/^([+~] )prod\//gm, "$1")).toContain(squeezed(line));
      checked++;
    }
  }
  expect(checked).toBeGreaterThan(3);
  expect([await p.everything(), p.snapshots().length]).toEqual([[], 2]);
});

test("the guide's shop goes through an edit, a broken edit and a destroy under pulumi up", async ({ skip }) => {
  if (!SECOND_HOST) skip(NEEDS_RIG);
  const p = new Project({}, SECOND_HOST);
  await (await sshServer(p, SECOND_HOST)).start();
  for (const { path, continued, body } of blocksOf(p)) if (path && !continued) p.write({ [path]: body });
  await encrypted(p, "prod/shop§/secrets.env", "DB_PASSWORD=s3cret\n", await ageKey(p));
  p.program();
  const page = (path) => fetchPage(`http://127.0.0.1/${path}`, SECOND_HOST).trim();
  await p.up();
  await p.docker("exec", "shop§-proxy-1", "sh", "-c", "echo photo >/srv/uploads/a");

  const good = p
    .read("prod/shop§/nginx.conf")
    .replace("location /uploads/", 'location /ping { return 200 "pong"; }\n$&');
  p.write({ "prod/shop§/nginx.conf": good });
  expect(await p.preview()).toMatch(/update .\/nginx.conf\n.*restart proxy/);
  expect(await p.effectsOf(p.up)).toEqual({ "shop§-proxy-1": "restarted" });
  await p.settled();

  p.write({ "prod/shop§/nginx.conf": "server { listen 80 }" });
  expect(await p.up({ code: null })).toContain("Rolled back, and these services run as before: proxy.");
  expect(["", "ping", "uploads/a"].map(page)).toEqual(["Version 1", "pong", "photo"]);

  const uploads = "/var/lib/dockform/shop§/prod/shop§/uploads";
  expect(await p.destroy()).toContain(`with the data in ${uploads}`);
  expect([await p.everything(), await p.onHost(`cat ${uploads}/a`)]).toEqual([[], "photo"]);
});
