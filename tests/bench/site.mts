import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { REPO } from "../rig/examples.mts";
import { GO } from "./measure.mts";

export const HAS_DOCKER_PLUGIN = spawnSync("sh", ["-c", "command -v pulumi-resource-docker"]).status === 0;

const IDLE_RESOURCES = (count: number) => `
const pulumi = require("@pulumi/pulumi");
class Idle extends pulumi.dynamic.Resource {}
const provider = { create: async () => ({ id: "1", outs: {} }), diff: async () => ({ changes: false }) };
const program = async () => { for (let at = 0; at < ${count}; at++) new Idle(provider, "r" + at, {}); };`;

/** A scratch project, and the programs that the benchmark runs in it. All its Docker names hold `name`. */
export class Site {
  readonly name = `bench${randomBytes(3).toString("hex")}`;
  readonly dir = mkdtempSync(join(tmpdir(), "dockform-bench-"));
  readonly env = {
    PULUMI_BACKEND_URL: `file://${this.dir}`,
    PULUMI_CONFIG_PASSPHRASE: "bench",
    PULUMI_STACK: "bench",
    NODE_COMPILE_CACHE: join(this.dir, "cache"),
    PATH: process.env.PATH,
  };

  static async use(work: (site: Site) => Promise<void>): Promise<void> {
    const site = new Site();
    try {
      symlinkSync(join(REPO, "node_modules"), join(site.dir, "node_modules"));
      await site.program(".", "");
      site.useBackend("builtin");
      await work(site);
    } finally {
      await site.wipe();
      rmSync(site.dir, { recursive: true, force: true });
    }
  }

  write(name: string, content: string | Buffer | object): void {
    mkdirSync(dirname(join(this.dir, name)), { recursive: true });
    writeFileSync(
      join(this.dir, name),
      typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content),
    );
  }

  useBackend(backend: string): void {
    this.write("index.js", `new (require("pulumi-dockform").Dockform)("bench", { backend: "${backend}" });`);
  }

  run = (program: string, args: string[], folder = ".") =>
    execa(program, args, { cwd: join(this.dir, folder), env: this.env, stdin: "ignore" });
  shell = (script: string) => this.run("bash", ["-eo", "pipefail", "-c", script]);
  dockform = (args: string) => () => this.run("node", [join(REPO, "dist/cli/main.js"), ...args.split(" ")]);
  pulumi = (args: string, folder?: string) => () =>
    this.run("pulumi", ["--non-interactive", ...args.split(" ")], folder);
  go = (args: string) => (GO ? () => this.run(GO as string, args.split(" ")) : undefined);

  /** The same commands on resources that do nothing: through Pulumi's CLI, and through the Automation API. */
  async floors(count: number) {
    await this.program("floor", `${IDLE_RESOURCES(count)} program();`);
    await this.pulumi("up --yes --skip-preview", "floor")();
    this.write(
      "floor/inline.js",
      `${IDLE_RESOURCES(count)}
require("@pulumi/pulumi/automation").LocalWorkspace.selectStack({ stackName: "bench", projectName: "floor", program }).then((stack) => stack[process.argv[2]]());`,
    );
    const inline = (verb: string) => () => this.run("node", ["inline.js", verb], "floor");
    return {
      preview: this.pulumi("preview --expect-no-changes", "floor"),
      up: this.pulumi("up --yes --skip-preview", "floor"),
      apply: inline("up"),
    };
  }

  /** The floor of the default back end: idle resources, and the plugin's own for as many volumes and networks. */
  async pluginFloor(count: number, objects: number) {
    const volumes = `
const docker = require("@pulumi/docker");
const plugin = new docker.Provider("plugin", { host: process.env.DOCKER_HOST });
for (let at = 0; at < ${objects}; at++) new docker.Volume("${this.name}-floor" + at, {}, { provider: plugin });`;
    await this.program("plugin-floor", `${IDLE_RESOURCES(count)} program(); ${volumes}`);
    await this.pulumi("up --yes --skip-preview", "plugin-floor")();
    return this.pulumi("preview --expect-no-changes", "plugin-floor");
  }

  /** Empties the daemon and the Pulumi state of this project. */
  wipe = async () => {
    // Docker 20.10 loses count of a network's endpoints when several go at once.
    await this.shell(`docker ps -aq --filter name=${this.name} | xargs -r -n 1 docker rm -f
      for kind in network volume; do docker $kind ls -q --filter name=${this.name} | xargs -r docker $kind rm; done
      docker run --rm --network=none -v /var/lib/dockform:/m busybox rm -rf /m/${this.name} /m/.dockform-${this.name}`);
    await this.shell("pulumi stack rm bench --yes --force --preserve-config; pulumi stack init bench --no-select");
  };

  private async program(folder: string, code: string): Promise<void> {
    this.write(`${folder}/Pulumi.yaml`, {
      name: folder === "." ? "bench" : folder,
      runtime: { name: "nodejs", options: { typescript: false } },
    });
    this.write(`${folder}/package.json`, { main: "index.js" });
    this.write(`${folder}/index.js`, code);
    await this.pulumi("stack init bench --no-select", folder)();
  }
}
