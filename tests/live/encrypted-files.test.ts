/** Files that a Compose file names, and that sops has encrypted. */
import { expect, test } from "vitest";
import { CURRENT_COMPOSE, onEachCompose, useDockerConfig } from "../rig/compose";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { FIRST_HOST, offline } from "../rig/project";
import { remoteProject } from "../rig/remote";

const WITH_KEY = { sops: { age: { key_file: "age.key" } } };
const TOKEN = "hush $x 'y\\z";

async function sealed(files, options = {}) {
  const project = await remoteProject(files, { rest: WITH_KEY, ...options });
  const recipient = await ageKey(project.p);
  return { ...project, seal: (name, text) => encrypted(project.p, `default/web§/${name}`, text, recipient) };
}

onEachCompose((it, compose) => {
  it("an env file is decrypted in its rank, and only a changed value recreates its service", async () => {
    const app = {
      ...offline,
      env_file: ["first.env", "app.env", "last.env"],
      environment: { OWN: "own", FROM: "${STACK}" },
    };
    const { p, seal, shell, exec, direct } = await sealed({
      "compose.yaml": { include: ["sub/compose.yaml"], services: { app } },
      "sub/compose.yaml": { services: { sub: { ...offline, env_file: "sub.env" } } },
      "first.env": "TOKEN=first",
      "last.env": "LATER=last",
    });
    useDockerConfig(p, compose);
    const values = (token) => `TOKEN=${token}\nLATER=sealed\nOWN=sealed\nEMPTY=\n`;
    await Promise.all([
      seal("app.env", values(TOKEN)),
      seal(".env", "STACK=of-the-stack\nQUOTED='$$'\nDOUBLED=$$\n"),
      seal("sub/sub.env", "SUB=included\n"),
    ]);
    await direct.converge();
    expect(
      await exec("app", 'printf "%s|" "$TOKEN" $LATER $OWN $FROM "${EMPTY-unset}"; env | grep -c sops_ || true'),
    ).toBe(`${TOKEN}|last|own|of-the-stack||0`);
    const notExpanded = [/\/.env:3: the value of DOUBLED has a "\$"/, /app.env:1: the value of TOKEN has a "\$"/];
    if (compose === CURRENT_COMPOSE)
      expect([await exec("sub", "echo $SUB"), direct.warnings]).toEqual([
        "included",
        notExpanded.map((each) => expect.stringMatching(each)),
      ]);
    else expect(direct.warnings.join()).toContain("service sub gets ciphertext");

    await seal("app.env", values(TOKEN));
    await shell("sed -i '/^TOKEN=/s/$/ # rotated in May/' app.env");
    expect(await direct.preview()).toEqual([]);
    await seal("app.env", values("other"));
    expect(await direct.converge()).toEqual(["default/web§ recreate app: environment TOKEN changed"]);
  });
});

test("a damaged env file, whose ciphertext reaches a service, gets a warning", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const damage = { cut: "sed -i /^sops_/d cut.env", joined: "tr '\\n' '\\r' <whole.env >joined.env" };
  const serviceFor = (name) => ({ ...offline, env_file: `${name}.env` });
  const { write, seal, shell, direct } = await sealed({});
  await seal("whole.env", "TOKEN=sealed\n");
  await shell(`cp whole.env cut.env; ${damage.cut}; ${damage.joined}`);
  for (const names of [["cut"], ["joined"], ["whole", "cut"]]) {
    write({ "compose.yaml": { services: Object.fromEntries(names.map((name) => [name, serviceFor(name)])) } });
    await direct.preview();
    expect(direct.warnings).toEqual([expect.stringMatching(`service ${names.at(-1)} gets ciphertext.*sops_mac line`)]);
  }
});

test("a checkout that lacks an encrypted secret does not go back to the host's plain file", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const compose = { services: { app: { ...offline, secrets: ["s"] } }, secrets: { s: { file: "token.txt" } } };
  const { write, seal, declare, exec, direct } = await sealed({ "compose.yaml": compose, "token.txt": "old" });
  await direct.up();
  await seal("token.txt", "rotated");
  await direct.up();
  write({ "token.txt": null });
  await expect(direct.preview()).rejects.toThrow("this checkout lacks the files that were uploaded to ./token.txt");
  declare({ "web§": { mounts: { "./token.txt": "data" } } });
  await direct.converge();
  expect(await exec("app", "cat /run/secrets/s")).toBe("old");
});

test.for(["remote", "local"])(
  "on a %s daemon, a secret's and a config's file are decrypted, rolled back and removed",
  async (kind, { skip }) => {
    if (NEEDS_AGE) skip(NEEDS_AGE);
    const command = ["sh", "-c", "! grep broken /run/secrets/s && exec sleep 86400"];
    const compose = (configs) => ({
      services: { app: { ...offline, command, user: "1000", read_only: true, secrets: ["s"], configs } },
      secrets: { s: { file: "token.txt" } },
      configs: { c: { file: "settings.yaml" } },
    });
    const { p, write, seal, declare, exec, direct } = await sealed(
      { "compose.yaml": compose(["c"]) },
      kind === "local" ? { host: FIRST_HOST } : {},
    );
    declare({ "web§": { wait: 1 } }, kind === "local" ? { host: FIRST_HOST } : {});
    await seal("token.txt", Buffer.from([0xff, 0x00, 0x0d, 0x0a]));
    await seal("settings.yaml", "db:\n    password: long-password\n");
    expect(await direct.converge()).toContain(
      "default/web§ decrypt ./settings.yaml, ./token.txt into /var/lib/dockform/.dockform-t§",
    );
    const seen = () => exec("app", "xxd -p /run/secrets/s; cat /c");
    expect(await seen()).toBe("ff000d0a\ndb:\n    password: long-password");

    await seal("token.txt", "broken-token");
    const failure = await direct.up().catch((error) => error.message);
    expect([failure, await seen()]).toEqual([
      expect.stringMatching(/Rolled back.*\*{8}/s),
      expect.stringContaining("ff000d0a"),
    ]);
    expect(failure).not.toContain("broken-token");

    await seal("token.txt", "new");
    write({ "compose.yaml": compose([]) });
    await direct.converge();
    const stored = () => p.onHost("stat -c %a .dockform-t§; ls .dockform-t§/web§");
    expect(await stored()).toBe("700\nsecret-s");
    await direct.destroy();
    expect(await stored()).toBe("700");

    await seal("token.txt", "for another key");
    write({ "../../age.key": null });
    await ageKey(p);
    await expect(direct.preview()).rejects.toThrow(/sops cannot decrypt .*token.txt: no key in .*age.key opens it/);
  },
);
