import { randomBytes } from "node:crypto";
import {
  globSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import Docker from "dockerode";
import { execa } from "execa";
import { onTestFinished } from "vitest";
import { parse } from "yaml";
import { writeEmptyState } from "../../provider/pulumi/workspace";
import { tolerating } from "../../provider/system/errors";
import { hasDockerPlugin, REPO } from "./examples.mts";

/** Docker 29 with the containerd image store, as on a laptop: it sees the projects' files. */
export const FIRST_HOST = process.env.DOCKER_HOST ?? "";
/** The same Docker, as on a server: it cannot see the projects' files. */
export const SECOND_HOST = process.env.RIG_SECOND_HOST ?? "";
/** Docker 20.10, with the classic image store. */
export const OLD_HOST = process.env.RIG_OLD_HOST ?? "";
export const EACH_DOCKER = [
  ["29", FIRST_HOST],
  ["20.10", OLD_HOST],
] as const;
export const NEEDS_RIG = "needs the rig's private daemons, and this machine's own is in use";
/** The default back end wherever its plugin is present. */
export const BACKEND = hasDockerPlugin() ? "docker" : "builtin";
export const CLI = join(REPO, "dist/cli/main.js");

/** A service that runs until it is told to stop, and then stops at once. */
export const idle = { image: "busybox", command: ["sleep", "86400"], stop_signal: "SIGKILL" };
/** Without a network, a stack deploys several times faster. */
export const offline = { ...idle, network_mode: "none" };
export const external = (...names: string[]) => Object.fromEntries(names.map((name) => [name, { external: true }]));

let ranges = 0;
/** The first three numbers of a range that no other test on this daemon is likely to use. */
export const range = () => `10.${100 + (process.pid % 90)}.${(Math.floor(process.pid / 90) * 16 + ranges++) % 256}`;

/** Tests ask for lists all the time, and starting the Docker CLI for each would take minutes in all. */
export const clientOf = (host: string) => new Docker({ socketPath: host.replace("unix://", ""), host: undefined });

interface RunOptions {
  env?: Record<string, string | undefined>;
  input?: string;
  /** The exit code that is expected; `null` takes any. */
  code?: number | null;
}

/**
 * A project in a scratch folder. In every path, text and argument, "§" stands for a suffix that is this project's
 * alone, and turns back into "§" in all output. What has the suffix is removed from the daemons when the test ends.
 */
export class Project {
  readonly suffix = `-x${randomBytes(4).toString("hex")}`;
  readonly home = realpathSync(mkdtempSync(join(tmpdir(), "dockform-test-")));
  readonly dir: string;
  readonly env: Record<string, string | undefined>;
  private hasStack = false;
  private needsModules = true;

  constructor(
    files: Record<string, unknown> = {},
    readonly host = FIRST_HOST,
    folder = "project",
  ) {
    this.dir = join(this.home, folder);
    mkdirSync(this.dir);
    this.env = {
      DOCKER_HOST: host,
      PULUMI_BACKEND_URL: `file://${this.home}`,
      PULUMI_CONFIG_PASSPHRASE: "test",
      NODE_COMPILE_CACHE: join(REPO, "node_modules/.cache/tests"),
    };
    this.write(files);
    onTestFinished(() => this.dispose(), 120_000);
  }

  expand = (text: string) => text.replaceAll("§", this.suffix);
  contract = (text: string) => text.replaceAll(this.suffix, "§");
  path = (name: string) => join(this.dir, this.expand(name));
  read = (name: string) => this.contract(readFileSync(this.path(name), "utf8"));

  /** Objects are written as JSON, which is YAML too. `null` deletes. */
  write(files: Record<string, unknown>) {
    for (const [name, content] of Object.entries(files)) {
      const path = this.path(name);
      if (content === null) {
        rmSync(path, { recursive: true, force: true });
        continue;
      }
      mkdirSync(dirname(path), { recursive: true });
      const text = typeof content === "string" ? content : JSON.stringify(content, null, 1);
      writeFileSync(path, Buffer.isBuffer(content) ? content : this.expand(text));
    }
  }

  /** Writes dockform.yml with one context, `default`. */
  manifest(context: object = {}, rest: object = {}) {
    this.write({ "dockform.yml": { identifier: "t§", contexts: { default: context }, ...rest } });
  }

  /** Writes a Pulumi program, in which `backend` is the one to test. */
  program(body = 'new Dockform("t", { backend });') {
    const head = `const pulumi = require("@pulumi/pulumi");
const { Dockform, VolumeSnapshot, VolumeRestore, loadManifest } = require("pulumi-dockform");
const backend = process.env.BACKEND ?? "${BACKEND}";\n`;
    this.write({
      "index.js": head + body,
      "Pulumi.yaml": "name: t\nruntime: { name: nodejs, options: { typescript: false } }\n",
    });
  }

  /** Writes a Pulumi YAML program that uses this checkout as its package, and has no node_modules. */
  yamlProgram(sections: object) {
    this.write({ "Pulumi.yaml": { name: "t", runtime: "yaml", packages: { dockform: REPO }, ...sections } });
    this.withoutModules();
  }

  withoutModules() {
    this.needsModules = false;
    rmSync(join(this.home, "node_modules"), { force: true });
  }

  start(program: string, args: string[], { env, input }: RunOptions = {}, detached = false) {
    return execa(program, args.map(this.expand), {
      cwd: this.dir,
      env: Object.fromEntries(
        Object.entries({ ...this.env, ...env }).map(([name, value]) => [name, value && this.expand(value)]),
      ),
      ...(input === undefined ? { stdin: "ignore" } : { input: this.expand(input) }),
      all: true,
      reject: false,
      detached,
    });
  }

  async run(program: string, args: string[], options: RunOptions = {}) {
    const { exitCode, all } = await this.start(program, args, options);
    const { code = 0 } = options;
    if (code !== null && exitCode !== code)
      throw new Error(`${program} ${args.join(" ")} exited ${exitCode}, not ${code}:\n${all}`);
    return this.contract(all ?? "");
  }

  docker = (...args: string[]) => this.run("docker", args);
  dockform = (args: string, options?: RunOptions) => this.run(process.execPath, [CLI, ...args.split(" ")], options);

  async pulumi(args: string, options?: RunOptions) {
    await this.ensureStack();
    const output = await this.run("pulumi", ["--non-interactive", ...args.split(" ")], options);
    return output.replace(/^.*from \$PATH.*\n/gm, "").replace(/ {2,}/g, " ");
  }

  up = (options?: RunOptions) => this.pulumi("up --yes --skip-preview", options);
  preview = (options?: RunOptions) => this.pulumi("preview", options);
  settled = (options?: RunOptions) => this.pulumi("preview --expect-no-changes", options);
  destroy = (options?: RunOptions) => this.pulumi("destroy --yes --skip-preview", options);
  outputs = async () => JSON.parse(await this.pulumi("stack output --json --show-secrets"));

  loseState() {
    rmSync(join(this.home, ".pulumi"), { recursive: true, force: true });
    this.env.PULUMI_STACK = undefined;
    this.write({ "Pulumi.test.yaml": null });
    this.hasStack = false;
  }

  linkModules() {
    rmSync(join(this.home, "node_modules"), { force: true });
    symlinkSync(join(REPO, "node_modules"), join(this.home, "node_modules"));
  }

  async ensureStack() {
    if (this.hasStack) return;
    this.hasStack = true;
    if (this.needsModules) this.linkModules();
    writeEmptyState(this.home, this.expand(parse(this.read("Pulumi.yaml")).name), "test");
    this.env.PULUMI_STACK = "test";
  }

  snapshots = (folder = ".dockform/snapshots") =>
    globSync(`${folder}/**/*.tar.zst`, { cwd: this.dir }).map(this.contract).sort();

  /** Runs a script with a volume at /v. */
  inVolume = (volume: string, script: string, host = this.host) =>
    this.docker(
      "-H",
      host,
      "run",
      "--rm",
      "--network=none",
      "-v",
      `${volume}:/v`,
      "-w",
      "/v",
      "busybox",
      "sh",
      "-ec",
      script,
    );

  /** Runs a script in the host's folder of mirrors. */
  onHost(script: string, host = this.host) {
    const folder = "/var/lib/dockform";
    const flags = ["--rm", "--network=none", "--userns=host", "-v", `${folder}:${folder}`, "-w", folder];
    return this.docker("-H", host, "run", ...flags, "busybox", "sh", "-ec", script);
  }

  async inspect(name: string, host = this.host) {
    return JSON.parse(await this.docker("-H", host, "inspect", name))[0];
  }

  /** The names of this project's objects of a kind. */
  async names(kind: "container" | "volume" | "network", host = this.host) {
    const docker = clientOf(host);
    const options = { all: true, filters: { name: [this.suffix] } };
    const lists = {
      container: async () =>
        (await docker.listContainers(options)).map(({ Names }) =>
          Names.find((name) => name.lastIndexOf("/") === 0)?.slice(1),
        ),
      volume: async () => ((await docker.listVolumes(options)).Volumes ?? []).map(({ Name }) => Name),
      network: async () => (await docker.listNetworks(options)).map(({ Name }) => Name),
    };
    return (await lists[kind]()).filter(Boolean).map(this.contract).sort();
  }

  async everything(host = this.host) {
    return (
      await Promise.all((["container", "network", "volume"] as const).map((kind) => this.names(kind, host)))
    ).flat();
  }

  /** By container name, its ID and its start time: equal when nothing was recreated or restarted. */
  async runs(host = this.host): Promise<Record<string, { id: string; started: string; running: boolean }>> {
    const names = await this.names("container", host);
    const runs = names.map(async (name) => {
      const details = await tolerating([404], clientOf(host).getContainer(this.expand(name)).inspect());
      return details
        ? [[name, { id: details.Id, started: details.State.StartedAt, running: details.State.Running }]]
        : [];
    });
    return Object.fromEntries((await Promise.all(runs)).flat());
  }

  /** What happened to each container during `work`. Those that were left alone are not listed. */
  async effectsOf(work: () => Promise<unknown>, host = this.host) {
    const before = await this.runs(host);
    await work();
    const after = await this.runs(host);
    const effect = (name: string) => {
      const [old, now] = [before[name], after[name]];
      if (!old || !now) return old ? "removed" : "created";
      if (old.id !== now.id) return "recreated";
      if (old.started !== now.started) return "restarted";
      return old.running && !now.running ? "stopped" : undefined;
    };
    return Object.fromEntries(
      Object.keys({ ...before, ...after }).flatMap((name) => (effect(name) ? [[name, effect(name)]] : [])),
    );
  }

  private async dispose() {
    for (const host of [FIRST_HOST, SECOND_HOST, OLD_HOST].filter(Boolean)) {
      const docker = clientOf(host);
      // What a failed test leaves in use may stay.
      const each = (names: string[], remove) => Promise.allSettled(names.map(this.expand).map(remove));
      await each(await this.names("container", host), (name) =>
        docker.getContainer(name).remove({ force: true, v: true }),
      );
      await each(await this.names("network", host), (name) => docker.getNetwork(name).remove());
      await each(await this.names("volume", host), (name) => docker.getVolume(name).remove());
      const filters = { reference: [`*${this.suffix}*`, `*/*${this.suffix}*`, `*:*${this.suffix}*`] };
      const tags = (await docker.listImages({ filters })).flatMap(({ RepoTags }) => RepoTags ?? []);
      for (const tag of tags.filter((name) => name.includes(this.suffix)))
        await tolerating([404, 409], docker.getImage(tag).remove());
      // An image that has lost its tag still has its project in a label. Each one that stays makes all later plans dearer.
      for (const image of await docker.listImages({ filters: { dangling: ["true"] } }))
        if (JSON.stringify(image).includes(this.suffix))
          await tolerating([404, 409], docker.getImage(image.Id).remove());
    }
    rmSync(this.home, { recursive: true, force: true });
  }
}
