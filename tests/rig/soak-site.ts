/** The project on which the soak plays an operation's rounds, and what they all do and check. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { zstdDecompressSync } from "node:zlib";
import Docker from "dockerode";
import { build } from "esbuild";
import { expect, vi } from "vitest";
import { Direct } from "./direct";
import { REPO } from "./examples.mts";
import { CLI, external, FIRST_HOST, offline, Project } from "./project";
import { type ownDaemon, proxy } from "./servers";
import { killAll, processesEnd } from "./soak";

export type Ending = "SIGKILL" | "SIGINT" | "a power cut" | "SIGKILL of the daemon";

export interface Round {
  number: number;
  /** Without one, the run goes to its end. */
  ending?: Ending;
  /** A share of the operation's calls, from 0 to 1. */
  moment: number;
  /** Where a user has the choice: whether the next run repeats the one that was cut. */
  repeats: boolean;
}

export const APP = "web§-app-1";
export const RECORD = "dockform-record-t§";
/** Without a restart policy, no service would come back with its daemon. */
export const service = { ...offline, restart: "unless-stopped" };
export const withData = { ...service, volumes: ["data§:/data"] };
/** A move and a rollback wait for their services, and without a health check that takes three seconds. */
export const QUICK_CHECK = { test: "true", interval: "30s", start_period: "30s", start_interval: "200ms" };

/** What `rows` returns after `writeRows`. One file is named after the mark, so that a mix of two states shows. */
export const rowsOf = (mark: string) => `${mark}:first of ${mark}.\nrows:second of ${mark}.`;
export const writing = (mark: string) =>
  `rm -f /data/*; echo first of ${mark}. >/data/${mark}; echo second of ${mark}. >/data/rows`;

const RUN_LIMIT = 120_000;
/** The daemon removes a container a little after it has ended. */
const SOON = { timeout: 10_000, interval: 200 };

export class Site {
  readonly p: Project;
  /** The daemon's address for the manifest. Calls are counted on the way. */
  address = "";
  /** Of the last run: the call at which it was to end, that call's text if it got so far, and what it printed. */
  call = 0;
  cutAt?: string;
  output = "";
  private ending?: Ending;
  private calls = 0;
  private readonly links: Awaited<ReturnType<typeof proxy>>[] = [];
  private readonly direct: Direct;

  private constructor(private readonly daemon?: Awaited<ReturnType<typeof ownDaemon>>) {
    this.p = new Project({}, daemon?.host);
    this.p.env.SOAK_PROJECT = this.p.suffix;
    this.direct = new Direct(this.p, true);
    vi.stubEnv("DOCKFORM_LOCK_TIMEOUT", "60");
  }

  static async create(daemon?: Awaited<ReturnType<typeof ownDaemon>>) {
    const site = new Site(daemon);
    site.address = await site.linkTo(site.p.host);
    await bundleApply(site.applyProgram);
    return site;
  }

  private get applyProgram() {
    return join(this.p.home, "apply.cjs");
  }

  async linkTo(host: string) {
    const link = await proxy(host);
    this.links.push(link);
    return `tcp://127.0.0.1:${link.port}`;
  }

  /** A test's own daemon starts with busybox alone. */
  async provideImage(image: string) {
    const script = 'docker image inspect "$1" >/dev/null 2>&1 || docker -H "$0" save "$1" | docker load';
    await this.p.run("sh", ["-c", script, FIRST_HOST, image]);
  }

  /** Declares the stack `web§` and the volume `data§`. */
  declare(services: object, { compose = {}, stack = {}, volume = {}, context = {}, rest = {} } = {}) {
    this.p.write({ "default/web§/compose.yaml": { services, volumes: external("data§"), ...compose } });
    this.p.manifest(
      { host: this.address, volumes: { "data§": volume }, ...context },
      { stacks: { "default/web§": { wait: false, ...stack } }, ...rest },
    );
  }

  async apply() {
    // It marks what the run starts. It must not stay set, or a restarted daemon would count among that.
    vi.stubEnv("SOAK_PROJECT", this.p.suffix);
    await this.direct.up().finally(() => vi.stubEnv("SOAK_PROJECT", undefined));
  }

  cutApply = (round: Round, { fails = false } = {}) => this.cut(round, process.execPath, [this.applyProgram], fails);

  /**
   * After a crash, Docker may leave a container down in spite of `unless-stopped`. These commands start only what they
   * have stopped or paused, so the service is started here if the command was not holding it.
   */
  async cutCommand(round: Round, args: string) {
    await this.cut(round, process.execPath, [CLI, ...args.split(" ")]);
    if (round.ending !== "SIGKILL of the daemon") return;
    const { Id } = await this.p.inspect(APP);
    const orders = this.links
      .flatMap(({ requests }) => requests)
      .filter((each) => each.startsWith(`POST /containers/${Id}/`));
    if (!/\/(stop|pause)\b/.test(orders.at(-1) ?? "")) await this.p.docker("start", APP);
  }

  async cutPulumi(round: Round, operation: string) {
    await this.cut(round, "pulumi", ["--non-interactive", operation, "--yes", "--skip-preview"]);
    if (this.cutAt) await this.p.pulumi("cancel --yes", { code: null });
  }

  /** Runs a program, ends it at the round's moment, and waits until all that it started has ended. */
  private async cut({ ending, moment }: Round, program: string, args: string[], fails = false) {
    const { p, links, daemon } = this;
    const call = Number(process.env.SOAK_CALL ?? 1 + Math.floor(this.calls * moment));
    Object.assign(this, { ending, call, cutAt: undefined, output: "" });
    const callsSoFar = () => links.reduce((sum, { requests }) => sum + countCalls(requests), 0);
    const victim = p.start(program, args, {}, true);
    let restarted: Promise<unknown> | undefined;
    const end = () => {
      if (ending === "a power cut") return killAll(p);
      if (ending !== "SIGKILL of the daemon") return process.kill(-victim.pid, ending);
      daemon.kill();
      // As under systemd, it comes back while the client may still be trying.
      restarted = daemon.restart().catch((error) => error);
    };
    for (const link of links) {
      link.requests.length = 0;
      link.onData = () => {
        if (!ending || this.cutAt || callsSoFar() < call || !existsSync(`/proc/${victim.pid}`)) return;
        this.cutAt = p.contract(link.requests.at(-1) ?? "").replace(/\?.*|\/v1\.\d+|(?<=\w{12})\w{52}/g, "");
        end();
      };
    }
    let hasHung = false;
    const timer = setTimeout(() => {
      hasHung = true;
      killAll(p);
    }, RUN_LIMIT);
    const { all, failed } = await victim;
    clearTimeout(timer);
    for (const link of links) link.onData = () => {};
    this.output = p.contract(all);
    if (!ending) this.calls = callsSoFar();

    const outcome = await restarted;
    if (outcome instanceof Error) throw outcome;
    expect(hasHung, "whether the run hung").toBe(false);
    if (!this.cutAt) expect(failed, `whether the run failed, though it was not cut:\n${this.output}`).toBe(fails);
    await processesEnd(p);
  }

  describeCut() {
    return `${this.ending} at call ${this.call} of ${this.calls} (${this.cutAt ?? "it ended before that"})`;
  }

  sh = (script: string, container = APP, host = this.p.host) =>
    this.p.docker("-H", host, "exec", container, "sh", "-c", script);
  writeRows = (mark: string, host = this.p.host) => this.sh(writing(mark), APP, host);
  rows = (host = this.p.host) => this.sh("cd /data; grep -H . $(ls -A) </dev/null | sort", APP, host);

  /** A container that has just started may not have written its files yet. */
  expectOutput(script: string, output: string, container = APP) {
    return vi.waitFor(async () => expect(await this.sh(script, container)).toBe(output), SOON);
  }

  /** The snapshots that hold all that `writeRows` wrote. */
  snapshotsWith(mark: string) {
    return this.p.snapshots().filter((path) => {
      const archive = zstdDecompressSync(readFileSync(this.p.path(path)));
      return archive.includes(`first of ${mark}.`) && archive.includes(`second of ${mark}.`);
    });
  }

  /** By name, the states of the project's containers. Helpers and locks are known by their mounts and labels. */
  async states(host = this.p.host): Promise<Record<string, string>> {
    const docker = new Docker({ socketPath: host.replace("unix://", ""), host: undefined });
    const own = (await docker.listContainers({ all: true })).filter((container) =>
      [this.p.suffix, this.p.home].some((text) => JSON.stringify(container).includes(text)),
    );
    return Object.fromEntries(own.map(({ Names, State }) => [this.p.contract(Names[0]?.slice(1) ?? ""), State]));
  }

  isRunning = async (host = this.p.host) => (await this.states(host))[APP] === "running";

  /** The host has these containers and volumes of the project, and no others. */
  expectOnHost(containers: Record<string, unknown>, volumes: unknown[], host = this.p.host) {
    const look = async () => JSON.stringify([await this.states(host), await this.p.names("volume", host)]);
    return vi.waitFor(async () => {
      const found = await look();
      expect(JSON.parse(found), `the host holds ${found}`).toEqual([containers, volumes]);
    }, SOON);
  }

  /** Every service runs, nothing else is left, and `status` knows of nothing to do. */
  async expectSettled({ containers = { [APP]: "running" }, volumes = ["data§", RECORD], host = this.p.host } = {}) {
    await processesEnd(this.p);
    await this.expectOnHost(containers, volumes, host);
    const { stdout, all } = await this.p.start(process.execPath, [CLI, "status", "--json"]);
    expect(stdout, all).toMatch(/^\{/);
    for (const { error, changes, unfinished = [] } of JSON.parse(this.p.contract(stdout)).hosts) {
      const found = { error, changes, unfinished };
      expect(found, `status says ${JSON.stringify(found)}`).toEqual({ error: null, changes: [], unfinished: [] });
    }
  }
}

/** Pings and repeated looks depend on the machine's speed. Without them, a number means about the same call in each run. */
function countCalls(requests: string[]) {
  const looks = new Set<string>();
  return requests.filter((request) => {
    if (request.endsWith("/_ping") || looks.has(request)) return false;
    if (request.startsWith("GET ")) looks.add(request);
    else looks.clear();
    return true;
  }).length;
}

/** Makes soak-apply.ts a program that Node runs by itself, on the built package. */
function bundleApply(outfile: string) {
  const setup = ({ onResolve, onLoad }) => {
    onResolve({ filter: /^\.\.\/\.\.\// }, ({ path }) => ({ path: join(REPO, "dist", path.slice(6)), external: true }));
    onResolve({ filter: /^vitest$/ }, ({ path }) => ({ path, namespace: "stub" }));
    onLoad({ filter: /./, namespace: "stub" }, () => ({ contents: "export const vi = { stubEnv() {} };" }));
  };
  const entryPoints = [join(REPO, "tests/rig/soak-apply.ts")];
  return build({ entryPoints, outfile, bundle: true, platform: "node", plugins: [{ name: "built package", setup }] });
}
