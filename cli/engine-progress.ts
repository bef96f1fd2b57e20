/** Shows what the provider reports while the engine changes the hosts. */
import type { Report } from "../provider/basics";
import { paint, print } from "./output";
import { Steps, withStatus } from "./progress";
import type { Listener } from "./provider-process";

export function withEngineProgress(idleText: string, run: (listener: Listener) => Promise<void>): Promise<void> {
  const steps = new Steps(idleText);
  const listener = (report: Report): void => {
    if (report.type === "message") print(report.text);
    if (report.type === "message" || report.type === "plan" || report.type === "failure") return;
    const { kind, subject } = report;
    const key = `${kind} ${subject}`;
    if (report.type === "started") steps.begin(key, subject);
    if (report.type === "progress" || report.type === "output") steps.add(key, subject, report);
    if (report.type === "ended") steps.end(key);
    if (report.type !== "finished") return;
    if (kind === "context") return void steps.end(key);
    const took = paint("dim", `(${steps.end(key).toFixed(1)} s)`);
    print(`${paint("green", "done")} ${kind === "orphans" ? `removals in ${subject}` : key} ${took}`);
  };
  return withStatus(steps.text, () => run(listener));
}
