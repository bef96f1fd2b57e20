/** A secret keeps its own quotes. A file without them gives a host the values that earlier readers made of it. */
import { expect, test } from "vitest";
import { withBackup } from "../rig/backups";
import { Direct } from "../rig/direct";
import { offline, Project } from "../rig/project";
import { writeRepository } from "../rig/restic";

const WRITTEN = `CSP="default-src 'self'"\nPW=pa$$55"\nUNUSED=other'\nROTATED=new-one'\n`;
const AS_READ_BEFORE = `CSP=default-src 'self\nPW=pa$$55\nUNUSED=other\nROTATED=old-one\n`;
const warned = (text) =>
  [...text.matchAll(/(\w+) runs with (.*) as the Go CLI/g)].map((each) => `${each[1]}: ${each[2]}`);

test("the preview names each secret that a service has in its shorter form, with a record or without", async () => {
  const services = {
    direct: { ...offline, environment: ["CSP", "PW"] },
    inside: { ...offline, environment: { URL: "db://me:${PW}@${SERVER:-one}" } },
    argument: { ...offline, command: ["sh", "-c", "sleep 600", "${PW}"] },
    file: { ...offline, secrets: ["pw"] },
    rotated: { ...offline, environment: ["ROTATED"] },
    apart: offline,
  };
  const p = new Project({
    "default/web§/compose.yaml": { services, secrets: { pw: { environment: "PW" } } },
    "default/web§/secrets.env": AS_READ_BEFORE,
  });
  p.manifest({}, { stacks: { "default/web§": { wait: false } } });
  p.program();
  await p.up();

  p.write({ "default/web§/secrets.env": WRITTEN, "default/web§/environment.env": "SERVER=two" });
  const expected = ["argument: PW", "direct: CSP, PW", "file: PW", "inside: PW"];
  const preview = await p.preview();
  expect([...new Set(warned(preview))].sort()).toEqual(expected);
  expect(preview).not.toMatch(/pa\$+55|default-src/);
  await p.docker("volume", "rm", "dockform-record-t§");
  expect(warned(await p.dockform("plan"))).toEqual(expected);

  await p.up();
  const seen = await p.docker("exec", "web§-direct-1", "sh", "-c", 'echo "$CSP $PW"');
  expect(seen).toBe(`default-src 'self' pa$$55"`);
  p.write({ "default/web§/environment.env": "SERVER=three" });
  expect(warned(await p.dockform("plan"))).toEqual([]);
});

test("a repository that has the shorter password still opens, and its scheduler gets a warning", async () => {
  const { p } = await withBackup("echo precious >f", { secrets: "backup.env", schedule: "0 3 29 2 *" });
  const direct = new Direct(p);
  p.write({ "backup.env": "RESTIC_PASSWORD=hush-hush" });
  writeRepository(p.path("repository"), "hush-hush");
  await direct.up();
  await p.dockform("backup run nightly");

  p.write({ "backup.env": 'RESTIC_PASSWORD=hush-hush"' });
  await direct.preview();
  expect(warned(direct.warnings.join("\n"))).toEqual(["scheduler: RESTIC_PASSWORD"]);
  await p.inVolume("data§", "rm f");
  expect(await p.dockform("backup restore nightly default/data§")).toContain("opens only with RESTIC_PASSWORD as");
  expect(await p.inVolume("data§", "cat f")).toBe("precious");
});
