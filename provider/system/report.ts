import type { Plan } from "./changes";
import type { FailureKind } from "./errors";
import type { Progress } from "./progress";

export type Report = { urn?: string } & (
  | (Plan & { type: "plan"; kind: string; subject: string; pending?: boolean; width?: number })
  /** `ended` follows each call that has shown steps, however it went. */
  | { type: "started" | "finished" | "ended"; kind: string; subject: string }
  | (Progress & { kind: string; subject: string })
  | { type: "message"; text: string }
  | { type: "failure"; kind: FailureKind; subject: string; text: string }
);

export type Reporter = (report: Report) => void;
