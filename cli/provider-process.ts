/** Starts the provider for an apply or a destroy, and talks to it. It outlives a command that is killed, to clean up. */
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { getCompileCacheDir } from "node:module";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import { DockformError, interrupted, maskOutput, type Report } from "../provider/basics";
import { COMMAND_PROVIDER, type FromCommand, type PlanReport, type ToCommand } from "../provider/command";
import { debug, remark } from "./output";

export type Listener = (report: Report) => void;

export class ProviderProcess {
  readonly plan: Promise<PlanReport>;
  /** What it has reported of the engine's resources. */
  readonly failures: DockformError[] = [];
  listener: Listener = (report) => report.type === "message" && remark(report.text);
  private readonly child: ChildProcess;
  private readonly ended: Promise<unknown>;
  private complaints = "";

  /** `address` is where the desired state is served. */
  constructor(readonly address: string) {
    const cache = getCompileCacheDir();
    const env = { ...(cache && { NODE_COMPILE_CACHE: dirname(cache) }), ...process.env };
    // In a process group of its own, Ctrl-C does not end the programs that it runs in the middle of their work.
    this.child = fork(COMMAND_PROVIDER, [address], { env, execArgv: [], detached: true, silent: true });
    this.ended = Promise.allSettled([once(this.child, "exit"), once(this.child, "disconnect")]);
    this.child.stderr?.on("data", (chunk: Buffer) => {
      this.complaints = (this.complaints + chunk).slice(-2000);
      debug(maskOutput(String(chunk)));
    });

    const planned = Promise.withResolvers<PlanReport>();
    this.child.on("message", (message: ToCommand) => {
      if (message.type === "planned") planned.resolve(message.plan);
      else if (message.type === "not planned") planned.reject(new DockformError(message.kind, message.text));
      else if (message.type === "failure") this.failures.push(new DockformError(message.kind, message.text));
      else this.listener(message);
    });
    this.plan = this.unlessEnded(planned.promise);
    this.plan.catch(() => undefined);
    // The engine passes no cancellation on to a provider.
    interrupted.addEventListener("abort", () => this.send("interrupt"));
    if (interrupted.aborted) this.send("interrupt");
  }

  /** Returns the port on which it answers the engine's calls. */
  async serveEngine(): Promise<number> {
    this.send("serve the engine");
    const lines = createInterface({ input: this.child.stdout as NodeJS.ReadableStream });
    return Number(await this.unlessEnded(once(lines, "line")));
  }

  /** Resolves when it has released its locks, and its last report has arrived. */
  async end(): Promise<void> {
    this.send("end");
    await this.ended;
  }

  private send(message: FromCommand): void {
    this.child.send(message, () => undefined);
  }

  private unlessEnded<T>(answer: Promise<T>): Promise<T> {
    const fail = (): never => {
      throw new DockformError("other", `the provider's process has ended. ${maskOutput(this.complaints)}`);
    };
    return Promise.race([answer, this.ended.then(fail)]);
  }
}
