import { connect, type Socket } from "node:net";
import type { Plan } from "./changes";
import type { FailureKind } from "./errors";
import { interrupt } from "./interrupt";
import type { Progress } from "./progress";

/** The `dockform` command listens on this socket, and prints for itself. */
export const REPORT_SOCKET = "DOCKFORM_REPORT_SOCKET";

export type Report = { urn?: string } & (
  | (Plan & { type: "plan"; kind: string; subject: string; pending?: boolean; width?: number })
  /** `ended` follows each call that has shown steps, however it went. */
  | { type: "started" | "finished" | "ended"; kind: string; subject: string }
  | (Progress & { kind: string; subject: string })
  | { type: "message"; text: string }
  | { type: "failure"; kind: FailureKind; subject: string; text: string }
);

export type Reporter = (report: Report) => void;

/** Sends reports to the command. The engine passes no cancellation on, so the command's hanging up stands for it. */
export function socketReporter(path: string): Reporter {
  const socket: Socket = connect({ path, allowHalfOpen: true })
    .on("end", interrupt)
    .on("error", interrupt)
    .resume()
    .unref();
  return (report) => void socket.write(`${JSON.stringify(report)}\n`);
}
