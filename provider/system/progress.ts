/**
 * Lets any code say what it is doing, for the line of the resource or the command that it works for. Like a logger,
 * the listener follows the async calls, so the code in between need not know of it.
 */

import { AsyncLocalStorage } from "node:async_hooks";
import { maskOutput } from "./masking";
import { printable } from "./printable";
import { progressNotifier } from "./time-limit";

export type Progress =
  /** `began` is set when a step has just begun. `line` holds all the steps that are under way, with their details. */
  | { type: "progress"; line: string; began?: string }
  /** A line that a build has printed. */
  | { type: "output"; line: string }
  /** Something for the user to read, which stays. */
  | { type: "message"; text: string };

interface Step {
  text: string;
  detail?: string;
}

interface Scope {
  listener: (progress: Progress) => void;
  steps: Set<Step>;
  detailInterval: number;
}

const scopes = new AsyncLocalStorage<Scope>();

/** A changed detail is passed on at most once in `detailInterval` milliseconds. */
export function withProgress<T>(listener: Scope["listener"], work: () => Promise<T>, detailInterval = 200): Promise<T> {
  return scopes.run({ listener, steps: new Set(), detailInterval }, work);
}

/**
 * Shows `text` while `work` runs. `work` may add a detail, such as a percentage, as often as it likes.
 * Neither is masked here, since both are our own words.
 */
export async function during<T>(text: string, work: (setDetail: (detail: string) => void) => Promise<T>): Promise<T> {
  const scope = scopes.getStore() ?? { listener: () => undefined, steps: new Set(), detailInterval: 0 };
  const noteProgress = progressNotifier();
  const step: Step = { text };
  let shownAt = 0;
  let timer: NodeJS.Timeout | undefined;
  const showDetail = (): void => {
    [shownAt, timer] = [Date.now(), undefined];
    show(scope);
  };
  scope.steps.add(step);
  show(scope, step.text);
  try {
    return await work((detail) => {
      if (detail !== step.detail) noteProgress();
      step.detail = detail;
      if (scope.steps.has(step))
        timer ??= setTimeout(showDetail, Math.max(shownAt + scope.detailInterval - Date.now(), 0));
    });
  } finally {
    clearTimeout(timer);
    noteProgress();
    scope.steps.delete(step);
    if (scope.steps.size > 0) show(scope);
  }
}

export function reportOutput(line: string): void {
  scopes.getStore()?.listener({ type: "output", line: maskOutput(line) });
}

/** Says false if nothing listens for the work that is under way. */
export function reportMessage(text: string): boolean {
  const scope = scopes.getStore();
  scope?.listener({ type: "message", text });
  return scope !== undefined;
}

function show({ listener, steps }: Scope, began?: string): void {
  const texts = [...steps].map(({ text, detail }) => (detail ? `${text}: ${detail}` : text));
  listener({ type: "progress", line: printable([...new Set(texts)].join("; ")), began: began && printable(began) });
}
