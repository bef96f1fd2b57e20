import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { getCompileCacheDir } from "node:module";
import { createServer, type Socket } from "node:net";
import { delimiter, dirname, join } from "node:path";
import { createInterface } from "node:readline";
import type { Stack } from "@pulumi/pulumi/automation";
import { DockformError, gather, messageOf } from "../provider/errors";
import { REPORT_SOCKET, type Report } from "../provider/report";
import { makePrivateFolder } from "../provider/snapshots/store";
import { interrupted } from "../provider/system/interrupt";
import { scratchPath } from "../provider/system/scratch";
import type { CommandOptions } from "../sdk/dockform";
import { takeLock } from "./lock";
import { debug } from "./output";

export type Program = Omit<CommandOptions, "providerModule">;
export type Listener = (report: Report) => void;

/** Pulumi's own launcher looks for its SDK in the working folder, which need have no node_modules. */
const LAUNCHER = '#!/bin/sh\ncd "$DOCKFORM_FOLDER" && exec "$DOCKFORM_NODE" "$DOCKFORM_PROVIDER_HOST" "$@"\n';
/** Each host has a limit of its own; the engine's must not make one stack's wait hold up the others. */
const PARALLEL = 256;

/**
 * Runs the `Dockform` component on the real Pulumi engine. The host is the record, so each command starts from an empty
 * state, as a fresh CI checkout does: no stale lock, pending operation or dropped context can outlive a run.
 */
export class Engine {
  private listener: Listener = () => undefined;
  private readonly providers = new Set<Socket>();
  private readonly server = createServer((socket) => this.listenTo(socket));
  private stack!: Stack;

  /** `ready` is work that goes on while the engine starts, and whose failure ends the command. */
  static async use<T>(baseDir: string, ready: Promise<unknown>, work: (engine: Engine) => Promise<T>): Promise<T> {
    ready.catch(() => undefined);
    const engine = new Engine();
    const socket = scratchPath("reports");
    await once(engine.server.listen(socket), "listening");
    const folder = join(baseDir, ".dockform", "state");
    makePrivateFolder(folder);
    const unlock = await takeLock(join(folder, "lock"), socket);
    try {
      return await engine
        .start(folder, socket)
        .then(() => work(engine))
        .finally(() => ready);
    } finally {
      unlock();
      engine.server.close();
    }
  }

  preview(program: Program, listener: Listener): Promise<void> {
    return this.run(listener, (common) => this.stack.preview({ ...common, program: inline(program) }));
  }

  up(program: Program, listener: Listener): Promise<void> {
    return this.run(listener, (common) =>
      this.stack.up({ ...common, program: inline(program), continueOnError: true }),
    );
  }

  destroy(listener: Listener): Promise<void> {
    return this.run(listener, (common) => this.stack.destroy({ ...common, continueOnError: true }));
  }

  private async start(folder: string, socket: string): Promise<void> {
    // A folder for each run, since a killed run's engine may still be writing to its own.
    for (const name of readdirSync(folder).filter((each) => each.startsWith("run-"))) {
      rmSync(join(folder, name), { recursive: true, force: true, maxRetries: 3 });
    }
    const workDir = scratchPath("pulumi");
    mkdirSync(workDir);
    // The back end's address is a URL, which a project's path need not fit into.
    symlinkSync(emptyState(mkdtempSync(join(folder, "run-"))), join(workDir, "state"));
    writeFileSync(join(workDir, "pulumi-resource-pulumi-nodejs"), LAUNCHER, { mode: 0o700 });

    const { LocalWorkspace, Stack } =
      require("@pulumi/pulumi/automation") as typeof import("@pulumi/pulumi/automation");
    const { pulumiCommand } = require("./pulumi-command") as typeof import("./pulumi-command");
    const cache = getCompileCacheDir();
    const workspace = await LocalWorkspace.create({
      workDir,
      pulumiHome: join(workDir, "home"),
      pulumiCommand: await pulumiCommand(),
      projectSettings: { name: "dockform", runtime: "nodejs" },
      envVars: {
        // The user's settings for their own Pulumi programs are not for this one.
        PULUMI_STACK: "",
        PULUMI_CONFIG: "",
        PULUMI_CONFIG_PASSPHRASE_FILE: "",
        PULUMI_IGNORE_AMBIENT_PLUGINS: "false",
        PATH: `${workDir}${delimiter}${process.env.PATH}`,
        PULUMI_BACKEND_URL: `file://${join(workDir, "state")}`,
        PULUMI_CONFIG_PASSPHRASE: randomBytes(24).toString("hex"),
        PULUMI_SKIP_UPDATE_CHECK: "true",
        PULUMI_SKIP_CHECKPOINTS: "true",
        DOCKFORM_FOLDER: process.cwd(),
        DOCKFORM_NODE: process.execPath,
        DOCKFORM_PROVIDER_HOST: require.resolve("@pulumi/pulumi/cmd/dynamic-provider"),
        [REPORT_SOCKET]: socket,
        ...(cache && { NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE ?? dirname(cache) }),
      },
    });
    // The SDK would start the CLI to select a stack that each command names, and for outputs and a history that we do not read.
    this.stack = await Stack.select("dockform", Object.assign(workspace, { selectStack: async () => undefined }));
    Object.assign(this.stack, { outputs: async () => ({}), info: async () => undefined });
  }

  private listenTo(socket: Socket): void {
    this.providers.add(socket);
    socket.on("error", () => undefined).on("close", () => this.providers.delete(socket));
    createInterface({ input: socket })
      .on("error", () => undefined)
      .on("line", (line) => this.listener(JSON.parse(line) as Report));
    if (interrupted.aborted) socket.end();
  }

  private async run(
    listener: Listener,
    operation: (common: { parallel: number; signal: AbortSignal; onOutput: typeof debug }) => Promise<unknown>,
  ): Promise<void> {
    interrupted.throwIfAborted();
    const failures: DockformError[] = [];
    this.listener = (report) =>
      report.type === "failure" ? void failures.push(new DockformError(report.kind, report.text)) : listener(report);
    const hangUp = (): void => {
      for (const socket of this.providers) socket.end();
    };
    interrupted.addEventListener("abort", hangUp);
    const outcome = await operation({ parallel: PARALLEL, signal: interrupted, onOutput: debug }).then(
      () => undefined,
      (error: unknown) => new DockformError("tool", `the Pulumi engine failed: ${messageOf(error)}`, error),
    );
    // The provider's last reports may still be on their way.
    const signal = AbortSignal.timeout(6000);
    await Promise.allSettled([...this.providers].map((socket) => once(socket, "close", { signal })));
    interrupted.removeEventListener("abort", hangUp);
    interrupted.throwIfAborted();
    await gather(failures.map((failure) => Promise.reject(failure)));
    if (outcome) throw outcome;
  }
}

/** What `pulumi stack init` leaves in a file back end. Running it would add a fifth to the time of a small plan. */
function emptyState(folder: string): string {
  const stacks = join(folder, ".pulumi", "stacks", "dockform");
  mkdirSync(stacks, { recursive: true });
  writeFileSync(join(folder, ".pulumi", "meta.yaml"), "version: 1\n");
  writeFileSync(
    join(stacks, "dockform.json"),
    JSON.stringify({ version: 3, checkpoint: { stack: "organization/dockform/dockform" } }),
  );
  return folder;
}

function inline(program: Program): () => Promise<void> {
  const { Dockform } = require("../sdk/dockform") as typeof import("../sdk/dockform");
  const command = { ...program, providerModule: require.resolve("../provider") };
  return async () => void new Dockform("dockform", { backend: "builtin", command });
}
