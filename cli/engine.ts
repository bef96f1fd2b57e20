import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { getCompileCacheDir } from "node:module";
import { createServer, type Socket } from "node:net";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import type { Stack } from "@pulumi/pulumi/automation";
import { DockformError, gather, messageOf } from "../provider/system/errors";
import { interrupted } from "../provider/system/interrupt";
import { REPORT_SOCKET, type Report } from "../provider/system/report";
import { scratchPath } from "../provider/system/scratch";
import { makePrivateFolder } from "../provider/volumes/snapshots/store";
import type { CommandOptions } from "../sdk/dockform";
import { takeLock } from "./lock";
import { debug } from "./output";
import { emptyState, selectQuickly } from "./pulumi-internals";

export type Program = Omit<CommandOptions, "providerModule">;
export type Listener = (report: Report) => void;

/** Pulumi's own launcher looks for its SDK in the working folder, which need have no node_modules. */
const LAUNCHER = '#!/bin/sh\ncd "$DOCKFORM_FOLDER" && exec "$DOCKFORM_NODE" "$DOCKFORM_PROVIDER_HOST" "$@"\n';
/** A project's own plugin comes before any on PATH, where the SDK puts the folder of a Pulumi that it has installed. */
const PROJECT = {
  name: "dockform",
  runtime: "nodejs",
  plugins: { providers: [{ name: "pulumi-nodejs", path: "." }] },
} as const;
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
  private started?: Promise<Stack>;

  private constructor(
    private readonly folder: string,
    private readonly socket: string,
  ) {}

  /** Waits for this project's turn. The engine starts only when `work` first uses it. */
  static async use<T>(baseDir: string, work: (engine: Engine) => Promise<T>): Promise<T> {
    const engine = new Engine(join(baseDir, ".dockform", "state"), scratchPath("reports"));
    await once(engine.server.listen(engine.socket), "listening");
    makePrivateFolder(engine.folder);
    const unlock = await takeLock(join(engine.folder, "lock"), engine.socket);
    try {
      return await work(engine);
    } finally {
      unlock();
      engine.server.close();
    }
  }

  up(program: Program, listener: Listener): Promise<void> {
    return this.run(listener, (stack, common) =>
      stack.up({ ...common, program: inline(program), continueOnError: true }),
    );
  }

  destroy(listener: Listener): Promise<void> {
    return this.run(listener, (stack, common) => stack.destroy({ ...common, continueOnError: true }));
  }

  private async start(): Promise<Stack> {
    const { folder, socket } = this;
    // A folder for each run, since a killed run's engine may still be writing to its own.
    for (const name of readdirSync(folder).filter((each) => each.startsWith("run-"))) {
      rmSync(join(folder, name), { recursive: true, force: true, maxRetries: 3 });
    }
    const workDir = scratchPath("pulumi");
    mkdirSync(workDir);
    // The back end's address is a URL, which a project's path need not fit into.
    symlinkSync(emptyState(mkdtempSync(join(folder, "run-"))), join(workDir, "state"));
    writeFileSync(join(workDir, "pulumi-resource-pulumi-nodejs"), LAUNCHER, { mode: 0o700 });

    const { LocalWorkspace } = require("@pulumi/pulumi/automation") as typeof import("@pulumi/pulumi/automation");
    const { pulumiCommand } = require("./pulumi-command") as typeof import("./pulumi-command");
    const cache = getCompileCacheDir();
    const workspace = await LocalWorkspace.create({
      workDir,
      pulumiHome: join(workDir, "home"),
      pulumiCommand: await pulumiCommand(),
      projectSettings: PROJECT,
      envVars: {
        // The user's settings for their own Pulumi programs are not for this one.
        PULUMI_STACK: "",
        PULUMI_CONFIG: "",
        PULUMI_CONFIG_PASSPHRASE_FILE: "",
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
    return selectQuickly(workspace);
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
    operation: (
      stack: Stack,
      common: { parallel: number; signal: AbortSignal; onOutput: typeof debug },
    ) => Promise<unknown>,
  ): Promise<void> {
    interrupted.throwIfAborted();
    this.started ??= this.start();
    const stack = await this.started;
    const failures: DockformError[] = [];
    this.listener = (report) =>
      report.type === "failure" ? void failures.push(new DockformError(report.kind, report.text)) : listener(report);
    const hangUp = (): void => {
      for (const socket of this.providers) socket.end();
    };
    interrupted.addEventListener("abort", hangUp);
    const outcome = await operation(stack, { parallel: PARALLEL, signal: interrupted, onOutput: debug }).then(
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

function inline(program: Program): () => Promise<void> {
  const { Dockform } = require("../sdk/dockform") as typeof import("../sdk/dockform");
  const command = { ...program, providerModule: require.resolve("../provider") };
  return async () => void new Dockform("dockform", { backend: "builtin", command });
}
