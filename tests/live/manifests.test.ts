/** Each form of complete manifest that Dockform's manual shows, through the real Pulumi CLI. */
import { globSync, readFileSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { form, hosts, inside, roundTrip } from "../rig/forms";
import { ageKey, encrypted, NEEDS_AGE, NEEDS_GPG, pgpKey } from "../rig/keys";
import { external, idle, NEEDS_RIG, offline, type Project, range, SECOND_HOST } from "../rig/project";

const ICC_OFF = { driver: "bridge", options: { "com.docker.network.bridge.enable_icc": "false" } };

/** A stack whose one service has each of the volumes under /mnt, and is on each of the networks. */
const using = (volumes: string[] = [], networks: string[] = [], more = {}) => ({
  services: {
    app: {
      ...(networks.length > 0 ? { ...idle, networks } : offline),
      volumes: volumes.map((name) => `${name}:/mnt/${name}`),
      ...more,
    },
  },
  volumes: external(...volumes),
  networks: external(...networks),
});
const each = (...names: string[]) => Object.fromEntries(names.map((name) => [name, null]));

const NEEDS_HOSTS = !SECOND_HOST && NEEDS_RIG;

test("each form previews, deploys, settles and is destroyed", { timeout: 900_000 }, roundTrip);

form(
  "second generation: variables, age and PGP secrets, override files, profiles and a fileset",
  async (p, program) => {
    const environment = ["ALL_FILE", "ALL_INLINE", "OWN_FILE", "OWN_INLINE", "BY_AGE=${BY_AGE:?}", "BY_PGP"];
    p.write({
      "all.env": "ALL_FILE=1",
      "shop§/own.env": "OWN_FILE=3",
      "shop§/docker-compose.yml": using(["pages§"], ["inner§"], { environment, profiles: ["live"] }),
      "shop§/docker-compose.override.yml": { services: { app: { hostname: "overridden" } } },
      "jobs§/docker-compose.yaml": using([], [], { environment }),
      "public/a.css": "body {}",
      "public/a.tmp": "",
      "public/d/.DS_Store": "",
    });
    const [age, pgp] = [await ageKey(p), await pgpKey(p)];
    await encrypted(p, "all.secret.env", "BY_AGE=pa$word$$1\n", age);
    await encrypted(p, "shop§/own.secret.env", "BY_PGP=open-sesame\n", pgp);
    Object.assign(program.env, { KEY_PATH: p.path("age.key"), HOME: p.dir, TMPDIR: p.path("tmp") });
    p.write({
      "tmp/.keep": "",
      "dockform.yml": {
        docker: { context: "default", identifier: "t§" },
        environment: { files: ["all.env"], inline: ["ALL_INLINE=2"] },
        sops: {
          age: { key_file: "${KEY_PATH}", recipients: [age] },
          pgp: { keyring_dir: "~/gnupg", recipients: [pgp] },
        },
        secrets: { sops: ["all.secret.env"] },
        stacks: {
          shop: {
            root: "./shop§",
            files: ["docker-compose.yml", "docker-compose.override.yml"],
            profiles: ["live"],
            environment: { files: ["own.env"], inline: ["OWN_INLINE=4"] },
            secrets: { sops: ["own.secret.env"] },
          },
          jobs: { root: "./jobs§", environment: { inline: ["OWN_INLINE=5"] } },
        },
        networks: { "inner§": ICC_OFF },
        filesets: {
          pages: {
            source: "./public",
            target_volume: "pages§",
            target_path: "/srv/pages",
            apply_mode: "hot",
            restart_services: ["app"],
            exclude: ["**/.DS_Store", "*.tmp", "node_modules/**"],
          },
        },
      },
    });
    return {
      async deployed(preview) {
        const values = 'echo "$ALL_FILE $ALL_INLINE $OWN_FILE $OWN_INLINE $BY_AGE $BY_PGP"';
        expect(await inside(p, "shop", `${values}; hostname; find /mnt -name '[aD]*' -o -name .DS_Store`)).toBe(
          "1 2 3 4 pa$word$$1 open-sesame\noverridden\n/mnt/pages§/a.css",
        );
        expect(await inside(p, "jobs", values)).toBe("1 2  5 pa$word$$1 ");
        const files = [p, program].flatMap(({ home }) =>
          globSync(["**/*", ".pulumi/**/*"], { cwd: home, exclude: ["node_modules"] }).map((name) => `${home}/${name}`),
        );
        const texts = files.filter((path) => statSync(path).isFile()).map((path) => readFileSync(path, "latin1"));
        const everywhere = [
          preview,
          ...texts,
          await program.pulumi("stack export --show-secrets"),
          await p.inVolume("dockform-record-t§", "cat */*"),
        ].join();
        expect(everywhere).toContain("dockform:Stack");
        expect(everywhere).not.toMatch(/pa\$+word|open-sesame/);
      },
    };
  },
  NEEDS_AGE || NEEDS_GPG,
);

form("second generation: volumes alone", async (p) => {
  p.write({
    "dockform.yml": { docker: { context: "default", identifier: "t§" }, volumes: each("rows§", "proxy_conf§") },
  });
  return {
    async deployed(preview) {
      expect(preview).toContain("default/proxy_conf§ create volume");
      expect((await p.inspect("rows§")).Labels).toEqual({ "io.dockform.identifier": "t§" });
      expect(await p.inVolume("rows§", "ls -A")).toBe("");
    },
  };
});

form("first generation: an application with a project name, a volume and a fileset", async (p) => {
  p.write({
    "dockform.yml": {
      docker: { context: "default", identifier: "t§" },
      applications: { wiki: { root: "./wiki", project: { name: "wiki-test§" } } },
      volumes: each("rows§"),
      filesets: { conf: { source: "./conf", target_volume: "conf§", target_path: "/etc/wiki" } },
    },
    "wiki/docker-compose.yaml": using(["rows§", "conf§"]),
    "conf/wiki.ini": "open=yes",
  });
  return {
    async deployed(preview) {
      expect(preview).toContain("default/conf upload 1 file (8 B) to volume conf§");
      expect(await inside(p, "wiki-test", "echo row >/mnt/rows§/a; cat /mnt/rows§/a /mnt/conf§/wiki.ini")).toBe(
        "row\nopen=yes",
      );
    },
    destroyed: () => expect(p.snapshots()).toEqual([expect.stringContaining("/rows§/")]),
  };
});

form("the smallest manifest, with everything discovered", async (p) => {
  p.write({
    "default/web§/compose.yaml": {
      services: { app: { ...idle, environment: ["A"], volumes: ["conf:/conf"] } },
      volumes: { conf: {} },
    },
    "default/web§/environment.env": "A=found",
    "default/web§/volumes/conf/a": "synced",
  });
  p.manifest();
  return {
    async deployed(preview) {
      expect(preview).toContain("default/web§ create app");
      expect(await inside(p, "web", "echo $A; cat /conf/a")).toBe("found\nsynced");
    },
  };
});

const discovery = {
  compose_files: ["stack.yml"],
  secrets_file: ".secrets.env",
  environment_file: ".env",
  volumes_dir: "data",
};
form(
  "two contexts, secrets, augmented stacks and deployments, with discovery settings",
  twoContexts({ discovery }),
  NEEDS_HOSTS,
);
form(
  "two contexts, secrets, augmented stacks and deployments, with the default discovery",
  twoContexts({}),
  NEEDS_HOSTS,
);

function twoContexts(settings) {
  return async (p: Project, program: Project) => {
    const names = {
      compose_files: ["compose.yaml"],
      secrets_file: "secrets.env",
      environment_file: "environment.env",
      volumes_dir: "volumes",
      ...settings.discovery,
    };
    const more = { environment: ["DEBUG", "TOKEN", "COLOUR"], profiles: ["on"] };
    p.write({
      [`default/web§/${names.compose_files}`]: using(["rows§"], ["inner§"], more),
      [`live/web§/${names.compose_files}`]: using(["live-rows§", "web§_conf"], ["edge§"], more),
      [`live/web§/${names.environment_file}`]: "COLOUR=red",
      [`live/web§/${names.volumes_dir}/conf/a`]: "synced",
    });
    const recipient = await ageKey(p);
    await encrypted(p, `live/${names.secrets_file}`, "TOKEN=sealed\n", recipient);
    program.env.KEY = "age.key";
    p.write({
      "dockform.yml": {
        identifier: "t§",
        sops: { age: { key_file: "${KEY}", recipients: [recipient] } },
        ...settings,
        contexts: {
          default: { volumes: each("rows§"), networks: { "inner§": ICC_OFF } },
          live: { volumes: each("live-rows§"), networks: each("edge§") },
        },
        stacks: {
          "default/web§": { profiles: ["on"], environment: { inline: ["DEBUG=true"] }, project: { name: "trial§" } },
          "live/web§": { profiles: ["on"] },
        },
        deployments: {
          trial: { description: "All of the local daemon", contexts: ["default"] },
          live: { stacks: ["live/web§"] },
        },
      },
    });
    return {
      async deployed() {
        expect(await inside(p, "trial", 'echo "$DEBUG,$TOKEN"; ls /mnt')).toBe("true,\nrows§");
        expect(await inside(p, "web", 'echo "$DEBUG,$TOKEN,$COLOUR"; cat /mnt/*/a', SECOND_HOST)).toBe(
          ",sealed,red\nsynced",
        );
      },
    };
  };
}

form("a network with all nine fields", async (p) => {
  const net = range();
  const fields = {
    ...ICC_OFF,
    internal: false,
    attachable: true,
    ipv6: false,
    subnet: `${net}.0/24`,
    gateway: `${net}.1`,
    ip_range: `${net}.0/26`,
    aux_addresses: { printer: `${net}.2` },
  };
  p.write({ "default/web§/compose.yaml": using([], ["edge§", "inner§"]) });
  p.manifest({ networks: { "edge§": {}, "inner§": fields } });
  return {
    async deployed() {
      expect(await inside(p, "web", "ip -4 -o addr")).toContain(`${net}.3/24`);
      expect(await p.inspect("inner§")).toMatchObject({ Attachable: true, Options: ICC_OFF.options });
    },
  };
});

form("a network whose containers cannot talk to each other", async (p) => {
  p.write({ "default/web§/compose.yaml": using([], ["inner§"]) });
  p.manifest({ networks: { "inner§": ICC_OFF } });
  return {
    async deployed() {
      const { Options, IPAM } = await p.inspect("inner§");
      expect(Options).toMatchObject(ICC_OFF.options);
      expect(await inside(p, "web", "ip route")).toContain(IPAM.Config[0].Subnet);
    },
  };
});

form(
  "networks in three contexts, one of them an overlay in a Swarm",
  async (p) => {
    p.write({
      "default/a§/compose.yaml": using([], ["open§"]),
      "staging/b§/compose.yaml": using([], ["closed§"]),
      "swarm/c§/compose.yaml": using([], ["mesh§", "edge§"]),
      "dockform.yml": {
        identifier: "t§",
        contexts: {
          default: { networks: { "open§": { driver: "bridge" } } },
          staging: { networks: { "closed§": { driver: "bridge", internal: true } } },
          swarm: { networks: { "mesh§": { driver: "overlay", attachable: true }, "edge§": { driver: "bridge" } } },
        },
      },
    });
    await p.docker("-H", hosts.swarm, "swarm", "init", "--advertise-addr=127.0.0.1");
    return {
      async deployed() {
        expect(await inside(p, "a", "ip route")).toContain("default via");
        expect(await inside(p, "b", "ip route", SECOND_HOST)).not.toContain("default via");
        const mesh = await p.inspect("mesh§", hosts.swarm);
        expect(mesh.Driver).toBe("overlay");
        expect(await inside(p, "c", "ip route", hosts.swarm)).toContain(mesh.IPAM.Config[0].Subnet);
      },
    };
  },
  NEEDS_HOSTS,
);

for (const [count, volumes] of [
  ["one context", { default: ["rows§", "conf§"] }],
  ["two contexts", { default: ["rows§", "conf§"], live: ["live-rows§", "live-conf§"] }],
  ["three contexts", { default: ["rows§"], trial: ["trial-rows§"], live: ["live-rows§", "spare§"] }],
])
  form(`volumes in ${count}`, async (p) => {
    const all = Object.entries(volumes);
    p.write({
      "dockform.yml": {
        identifier: "t§",
        contexts: Object.fromEntries(all.map(([name, own]) => [name, { volumes: each(...own) }])),
      },
      ...Object.fromEntries(all.map(([name, own]) => [`${name}/${name}§/compose.yaml`, using(own)])),
    });
    return {
      async deployed() {
        for (const [name, own] of all) {
          await inside(p, name, `echo ${name} | tee ${own.map((volume) => `/mnt/${volume}/a`).join(" ")}`, hosts[name]);
          for (const volume of own) expect(await p.inVolume(volume, "cat a", hosts[name])).toBe(name);
        }
      },
    };
  });
