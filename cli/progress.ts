import { getOrCreate, interrupted, type Progress, sizeOf, withProgress } from "../provider/basics";
import { debug, isLive, print, remark, showStatus } from "./output";

const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const BAR_WIDTH = 24;

/**
 * Shows a spinner before each line of a changing text while `work` runs. Ctrl-C gets an answer at once, since the
 * work may take a while to end.
 */
export async function withStatus<T>(text: () => string, work: () => Promise<T>): Promise<T> {
  const draw = (): void =>
    showStatus(text().replace(/^/gm, `${FRAMES[Math.floor(Date.now() / 100) % FRAMES.length]} `));
  const answer = (): void =>
    remark(`Stopping. Press Ctrl-C again to quit at once. Bringing this to an end:\n${text().replace(/^/gm, "  ")}`);
  const timer = setInterval(draw, 100);
  interrupted.addEventListener("abort", answer);
  try {
    return await work();
  } finally {
    interrupted.removeEventListener("abort", answer);
    clearInterval(timer);
    showStatus("");
  }
}

/** The step that each piece of work is at: a live line for each on a terminal, and elsewhere a line when a step begins. */
export class Steps {
  private readonly active = new Map<string, { subject: string; line: string; since: number; last?: string }>();

  constructor(private readonly idleText: string) {}

  readonly text = (): string => {
    const all = [...this.active.values()];
    const shown = all.slice(0, Math.max((process.stderr.rows || 24) - 4, 1));
    const width = Math.max(...shown.map(({ subject }) => subject.length));
    const lines = shown.map(
      ({ subject, line, since }) =>
        `${subject.padEnd(width)}  ${String(Math.floor((Date.now() - since) / 1000)).padStart(3)} s  ${line}`,
    );
    return (
      [...lines, ...(all.length > shown.length ? [`and ${all.length - shown.length} more`] : [])].join("\n") ||
      this.idleText
    );
  };

  begin(key: string, subject: string): void {
    this.active.set(key, { subject, line: "preparing", since: Date.now() });
  }

  add(key: string, subject: string, progress: Progress): void {
    if (progress.type === "message") print(progress.text);
    if (progress.type === "output") debug(`${subject} | ${progress.line}`);
    if (progress.type !== "progress") return;
    const entry = getOrCreate(this.active, key, () => ({ subject, line: "", since: Date.now(), last: undefined }));
    entry.line = progress.line;
    if (!progress.began || progress.began === entry.last) return;
    entry.last = progress.began;
    if (!isLive()) remark(`${subject}: ${progress.began}`);
  }

  /** Returns how many seconds it took. */
  end(key: string): number {
    const since = this.active.get(key)?.since ?? Date.now();
    this.active.delete(key);
    return (Date.now() - since) / 1000;
  }
}

/** Shows the steps of work that runs in this process. */
export function withSteps<T>(subject: string, work: () => Promise<T>): Promise<T> {
  const steps = new Steps(subject);
  return withStatus(steps.text, () => withProgress((progress) => steps.add(subject, subject, progress), work));
}

/** Shows a bar on a terminal while `work` reports bytes. While the total is unknown, a block travels along it. */
export function withBar<T>(
  label: string,
  total: number | undefined,
  work: (onProgress: (bytes: number) => void) => Promise<T>,
): Promise<T> {
  let done = 0;
  let ticks = 0;
  const text = (): string => {
    const share = total ? Math.min(done / total, 1) : undefined;
    const filled =
      share === undefined ? `${"░".repeat(ticks++ % (BAR_WIDTH - 3))}████` : "█".repeat(Math.round(share * BAR_WIDTH));
    return `${label} ${filled.padEnd(BAR_WIDTH, "░")} ${share === undefined ? "" : `${Math.floor(share * 100)}% `}${sizeOf(done)}`;
  };
  return withStatus(text, () => work((bytes) => (done = bytes)));
}
