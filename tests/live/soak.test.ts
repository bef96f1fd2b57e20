import { expect, test } from "vitest";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { external, FIRST_HOST, idle, Project } from "../rig/project";
import { proxy } from "../rig/servers";
import { endAtCall, moments, NEEDS_PROC } from "../rig/soak";

/** About how many calls each operation makes to the daemon, once it has looked at it. */
const CALLS = { up: 150, destroy: 70 };
const rounds = moments(2, 50).map((moment, round) => {
  const operation = round % 2 ? "destroy" : "up";
  return {
    round,
    operation,
    ending: round % 4 < 2 ? "SIGKILL" : "SIGINT",
    call: 5 + Math.floor(CALLS[operation] * moment),
  };
});

test.for(rounds)(
  "round $round: $ending at call $call of $operation",
  async ({ round, operation, ending, call }, { skip }) => {
    if (NEEDS_AGE) skip(NEEDS_AGE);
    if (NEEDS_PROC) skip(NEEDS_PROC);
    const link = await proxy(FIRST_HOST);
    const p = new Project({ "tmp/.keep": "" });
    p.env.TMPDIR = p.path("tmp");
    await encrypted(p, "default/secrets.env", "TOKEN=hunter2\n", await ageKey(p));
    const declare = (version: number) => {
      const app = {
        ...idle,
        networks: ["edge§"],
        volumes: ["data§:/data", "web§_conf:/conf"],
        environment: { TOKEN: "${TOKEN}" },
      };
      p.write({
        "default/web§/compose.yaml": {
          services: {
            app: { ...app, command: ["sh", "-c", "cp /conf/a /loaded; exec sleep 86400"] },
            worker: { ...app, hostname: `v${version}` },
          },
          networks: external("edge§"),
          volumes: external("data§", "web§_conf"),
        },
        "default/web§/volumes/conf/a": `v${version}`,
      });
      p.manifest(
        {
          host: `tcp://127.0.0.1:${link.port}`,
          volumes: { "data§": {}, ...(version === 1 && { "old§": {} }) },
          networks: { "edge§": { internal: version === 2 } },
        },
        {
          sops: { age: { key_file: "age.key" } },
          stacks: {
            "default/web§": { wait: false, filesets: { conf: { apply_mode: round % 8 < 4 ? "hot" : "cold" } } },
          },
        },
      );
    };
    declare(1);
    p.program();
    await p.up();
    for (const volume of ["data§", "old§"]) await p.inVolume(volume, `echo ${volume} >rows`);
    declare(2);

    await endAtCall(p, link, { operation, ending, call });

    if (operation === "up") {
      await p.up();
      await p.settled();
      expect(await p.names("container")).toEqual(["web§-app-1", "web§-worker-1"]);
      expect(
        await p.docker("exec", "web§-app-1", "sh", "-c", "cat /loaded /data/rows; ping -qc1 worker >/dev/null"),
      ).toBe("v2data§");
      expect(await p.docker("exec", "web§-worker-1", "hostname")).toBe("v2");
      expect((await p.inspect("edge§")).Internal).toBe(true);
      expect(
        await p.docker(
          "ps",
          "-aq",
          "--filter=label=io.dockform.helper",
          "--filter=volume=dockform-record-t§",
          "--filter=volume=web§_conf",
        ),
      ).toBe("");
    } else {
      await p.destroy();
      expect(await p.everything()).toEqual([]);
    }
    for (const volume of operation === "up" ? ["old§"] : ["old§", "data§"]) {
      await p.dockform(`volume restore ${volume} latest --create`);
      expect(await p.inVolume(volume, "cat rows")).toBe(volume);
    }
    expect(await p.run("grep", ["-rl", "hunter2", p.home], { code: 1 })).toBe("");
  },
);
