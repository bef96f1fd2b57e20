import { connect, type Socket } from "node:net";
import { type Change, formatChange } from "./changes";
import type { FailureKind } from "./errors";
import { interrupt } from "./system/interrupt";

/** The `dockform` command listens on this socket, and prints for itself. */
export const REPORT_SOCKET = "DOCKFORM_REPORT_SOCKET";

export type Report =
  | { type: "plan"; kind: string; subject: string; changes: Change[]; warnings: string[]; pending?: boolean }
  | { type: "started" | "finished"; kind: string; subject: string }
  | { type: "message"; text: string }
  | { type: "failure"; kind: FailureKind; subject: string; text: string };

export type Reporter = (report: Report) => void;

/** The engine shows a provider's output among the run's diagnostics, and reports failures itself. */
export function printReport(report: Report): void {
  if (report.type === "message") console.log(report.text);
  if (report.type !== "plan") return;
  for (const change of report.changes) console.log(formatChange(change));
  for (const warning of report.warnings) console.log(`warning: ${report.subject}: ${warning}`);
}

/** Sends reports to the command. The engine passes no cancellation on, so the command's hanging up stands for it. */
export function socketReporter(path: string): Reporter {
  const socket: Socket = connect({ path, allowHalfOpen: true })
    .on("end", interrupt)
    .on("error", interrupt)
    .resume()
    .unref();
  return (report) => void socket.write(`${JSON.stringify(report)}\n`);
}
