import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { DockformError, gather, interrupted, messageOf, type Report, scratchPath } from "../provider/basics";
import { makePrivateFolder, openStack, swapPulumiVariables } from "../provider/command";
import type { CommandOptions } from "../sdk/dockform";
import { takeLock } from "./lock";
import { debug } from "./output";

export type Program = Omit<CommandOptions, "providerModule">;
export type Listener = (report: Report) => void;

/** Each host has a limit of its own; the engine's must not make one stack's wait hold up the others. */
const PARALLEL = 256;

/**
 * Runs the `Dockform` component on the real Pulumi engine. The host is the record, so each command starts from an empty
 * state, as a fresh CI checkout does: no stale lock, pending operation or dropped context can outlive a run.
 */
export async function runEngine(program: Program, listener: Listener): Promise<void> {
  const [folder, address] = [join(program.model.baseDir, ".dockform", "state"), scratchPath("reports")];
  const failures: DockformError[] = [];
  const providers = new Set<Socket>();
  const hear = (report: Report): unknown =>
    report.type === "failure" ? failures.push(new DockformError(report.kind, report.text)) : listener(report);
  const server = createServer((socket) => {
    providers.add(socket);
    socket.on("error", () => undefined).on("close", () => providers.delete(socket));
    createInterface({ input: socket })
      .on("error", () => undefined)
      .on("line", (line) => hear(JSON.parse(line) as Report));
    if (interrupted.aborted) socket.end();
  });
  interrupted.addEventListener("abort", () => {
    for (const socket of providers) socket.end();
  });
  await once(server.listen(address), "listening");
  makePrivateFolder(folder);
  const unlock = await takeLock(join(folder, "lock"), address);
  const usersVariables = swapPulumiVariables({});
  try {
    const { pulumiCommand } = require("./pulumi-command") as typeof import("./pulumi-command");
    const stack = await openStack(folder, await pulumiCommand(), address, usersVariables);
    interrupted.throwIfAborted();
    const options = { parallel: PARALLEL, signal: interrupted, onOutput: debug, continueOnError: true };
    const outcome = await stack.up({ ...options, program: inline(program) }).then(
      () => undefined,
      (error: unknown) => new DockformError("tool", `the Pulumi engine failed: ${messageOf(error)}`, error),
    );
    // The provider's last reports may still be on their way.
    const signal = AbortSignal.timeout(6000);
    await Promise.allSettled([...providers].map((socket) => once(socket, "close", { signal })));
    interrupted.throwIfAborted();
    await gather(failures.map((failure) => Promise.reject(failure)));
    if (outcome) throw outcome;
  } finally {
    swapPulumiVariables(usersVariables);
    unlock();
    server.close();
  }
}

function inline(program: Program): () => Promise<void> {
  const { Dockform } = require("../sdk/dockform") as typeof import("../sdk/dockform");
  const command = { ...program, providerModule: require.resolve("../provider") };
  return async () => void new Dockform("dockform", { backend: "builtin", command });
}
