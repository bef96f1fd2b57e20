/**
 * Gives up on storage that fails. restic itself tries a failed call again for 15 minutes, and waits 5 minutes for one
 * that gets no answer. Services may be held meanwhile.
 */
import { Complaints } from "./failures";

/** In milliseconds. */
export interface StorageLimits {
  /** For how long one call may keep failing. */
  failing: number;
  /** For how long restic may show no progress, before `onQuiet` is asked. */
  quiet: number;
}

export const AT_FIRST_CONTACT: StorageLimits = { failing: 8000, quiet: 45_000 };
export const AT_WORK: StorageLimits = { failing: 30_000, quiet: 30_000 };

const FAILED_CALL = /^(.+) returned error, retrying after /;
const MENDED_CALL = /^(.+) operation successful after /;

export class StorageWatch {
  readonly complaints = new Complaints();
  private readonly givenUp = new AbortController();
  private readonly failingSince = new Map<string, number>();
  private readonly timer: NodeJS.Timeout;
  private lastOutput = "";
  private hasEnded = false;

  /** `onQuiet` fails if the storage is to blame for the silence. */
  constructor(
    private readonly limits: StorageLimits,
    private readonly describeFailure: (complaints: Complaints) => Error,
    onQuiet: (complaints: Complaints) => Promise<unknown>,
  ) {
    const ask = (): Promise<unknown> =>
      onQuiet(this.complaints).then(
        () => this.hasEnded || this.timer.refresh(),
        (error: unknown) => this.givenUp.abort(error),
      );
    this.timer = setTimeout(ask, limits.quiet);
  }

  get signal(): AbortSignal {
    return this.givenUp.signal;
  }

  /** restic goes on printing its status while it is stuck, and then only the times in that change. */
  noteOutput(chunk: Buffer): void {
    const output = chunk.toString("latin1", 0, 4096).replace(/"seconds_\w+":\d+,/g, "");
    if (output !== this.lastOutput) this.timer.refresh();
    this.lastOutput = output;
  }

  noteComplaint(line: string): void {
    this.complaints.add(line);
    this.failingSince.delete(MENDED_CALL.exec(line)?.[1] ?? "");
    const call = FAILED_CALL.exec(line)?.[1];
    if (!call) return;
    const since = this.failingSince.get(call) ?? Date.now();
    this.failingSince.set(call, since);
    if (Date.now() - since >= this.limits.failing) this.givenUp.abort(this.describeFailure(this.complaints));
  }

  end(): void {
    this.hasEnded = true;
    clearTimeout(this.timer);
  }
}
