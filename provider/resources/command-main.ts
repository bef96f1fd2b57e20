/**
 * The provider of the `dockform` command, which starts this program before any engine. It locks and plans the hosts at
 * once, so the command needs no plan of its own, and the engine finds this one when it comes.
 */
import { type PlanReport, reportOfPlan } from "../plan/plan-report";
import { serveEngine } from "../pulumi/provider-host";
import { type FailureKind, kindOf, messageOf } from "../system/errors";
import { interrupt } from "../system/interrupt";
import type { Report } from "../system/report";
import { lifecycles } from "./kinds";
import { Run } from "./run";

export type FromCommand = "serve the engine" | "interrupt" | "end";
export type ToCommand =
  Report | { type: "planned"; plan: PlanReport } | { type: "not planned"; kind: FailureKind; text: string };

let sending: Promise<unknown> = Promise.resolve();

/** A message that cannot be sent is dropped, since the command has then gone. */
function send(message: ToCommand): void {
  sending = new Promise((sent) => process.send?.(message, sent));
}

const run = new Run({ report: send, mayLeaveOut: () => false, announcesAdoption: false });

/** The engine's resources name this module as their provider. */
export const lifecycle = lifecycles(run);

function end(): void {
  void run
    .end()
    .then(() => sending)
    .then(() => process.exit());
}

const ANSWERS: Record<FromCommand, () => void> = { "serve the engine": serveEngine, interrupt, end };
process.on("message", (message: FromCommand) => ANSWERS[message]());
for (const event of ["disconnect", "SIGINT", "SIGTERM"]) process.on(event, end);
for (const output of [process.stdout, process.stderr]) output.on("error", () => undefined);

run.activity
  .track(() => run.planAt(process.argv[2] as string))
  .then(
    (hosts) => send({ type: "planned", plan: reportOfPlan(hosts) }),
    (error: unknown) => send({ type: "not planned", kind: kindOf(error), text: messageOf(error) }),
  );
