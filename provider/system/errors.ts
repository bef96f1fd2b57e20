import { inspect } from "node:util";
import { maskOutput } from "./masking";
import { printable } from "./printable";

/** What went wrong, as far as the `dockform` command's exit code tells. */
export type FailureKind = "input" | "unreachable" | "tool" | "interrupted" | "outdated" | "other";

/** A failure whose message is written for the user, and is shown without a stack trace. What it quotes is masked. */
export class DockformError extends Error {
  constructor(
    readonly kind: FailureKind,
    message: string,
    cause?: unknown,
  ) {
    super(message, { cause });
    this.name = "DockformError";
  }
}

/** A fault in what the user gave: the project's files, an argument or a flag. */
export function inputError(message: string, cause?: unknown): DockformError {
  return new DockformError("input", message, cause);
}

/** An error's text for the user. The words of the daemon or of a library are masked, and our own are not. */
export function messageOf(error: unknown): string {
  if (isAborted(error)) return messageOf(error.cause);
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  if (!(error instanceof Error)) return maskOutput(typeof error === "string" ? error : inspect(error));
  if (isBroken(error)) return "the connection to the daemon broke";
  if (error instanceof DockformError) return error.message.trim();
  if (isAboutFile(error)) return printable(error.message);
  // dockerode puts its own guess at the status code's meaning before the daemon's words.
  return maskOutput(error.message.replace(/^\(HTTP code \d+\) [^-]*- /, "").trim());
}

/** Whether the error has these words. `messageOf` cannot tell, since a secret may be one of them. */
export function says(error: unknown, words: RegExp): boolean {
  return error instanceof Error && words.test(error.message);
}

export function kindOf(error: unknown): FailureKind {
  if (error instanceof DockformError) return error.kind;
  if (isAborted(error)) return kindOf(error.cause);
  if (isBroken(error) || codeOf(error) === "ECONNREFUSED") return "unreachable";
  return statusOf(error) === undefined ? "other" : "tool";
}

/** Node words every aborted call alike. Its cause tells an interrupt from a lost lock, a lost host or a time limit. */
function isAborted(error: unknown): error is Error {
  return error instanceof Error && error.name === "AbortError" && error.cause !== undefined;
}

/** Node's message then quotes nothing but a path that we gave it. */
function isAboutFile(error: Error): boolean {
  return "syscall" in error && "path" in error;
}

function isBroken(error: unknown): boolean {
  return ["ECONNRESET", "EPIPE"].includes(codeOf(error) ?? "");
}

/** The HTTP status of a failed Docker API call. */
export function statusOf(error: unknown): number | undefined {
  return (error as { statusCode?: number } | undefined)?.statusCode;
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Awaits a Docker API call; the given statuses count as "nothing to do". */
export async function tolerating<T>(statuses: number[], call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (statuses.includes(statusOf(error) ?? 0)) return undefined;
    throw error;
  }
}

/** The same failure, with the name of what it happened to in front. */
export function about(subject: string, error: unknown): DockformError {
  return new DockformError(kindOf(error), `${subject}: ${messageOf(error)}`, error);
}

/** For `catch`: fails again, with the subject in front. */
export function rethrowAbout(subject: string): (error: unknown) => never {
  return (error) => {
    throw about(subject, error);
  };
}

/** Like `Promise.all`, but lets all the work end and reports every failure. */
export async function gather<T>(work: Promise<T>[]): Promise<T[]> {
  const results = await Promise.allSettled(work);
  const failures = results.flatMap((result) => (result.status === "rejected" ? [result.reason as unknown] : []));
  if (failures.length === 0) return results.map((result) => (result as PromiseFulfilledResult<T>).value);
  throw new DockformError(kindOf(failures[0]), [...new Set(failures.map(messageOf))].join("\n"), failures[0]);
}

/** For work that makes many errors, whose call stacks nobody reads. */
export function withoutCallStacks<T>(work: () => T): T {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 0;
  try {
    return work();
  } finally {
    Error.stackTraceLimit = limit;
  }
}
