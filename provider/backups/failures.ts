/**
 * Names the cause of a failed restic. Its exit code and its JSON come first. Its words decide only where those do not
 * tell: for a failure of the storage, and before version 0.17.
 */
import { jsonObjectIn } from "../docker/frames";
import { DockformError } from "../system/errors";
import { maskName, maskOutput, STARS } from "../system/masking";
import type { BackupSpec } from "../system/specs";

const PASSWORD_IN_ADDRESS = /(:\/\/[^/:@]*:)([^@]+)@/;
const STACK_TRACE = /^(\S+\.(go|s):\d+|(github\.com|golang\.org)\/\S+|(main|runtime)\.\S+)$/;
const KEPT_LINES = 30;

const CAUSES = {
  incomplete: "restic could not read all files",
  missing: "there is no repository at REPOSITORY",
  locked: "another restic has locked the repository REPOSITORY. If that has ended, its lock expires within 30 minutes",
  password: "the password does not open the repository REPOSITORY. Check RESTIC_PASSWORD",
  full: "the repository REPOSITORY, or the host's disk, is full",
  denied: "the storage of REPOSITORY refuses this. Check its keys, and what they may do",
  bucket: "the storage of REPOSITORY has no such bucket",
  unreachable: "the host cannot reach the repository REPOSITORY",
  silent: "the storage of REPOSITORY does not answer",
  failing: "the storage of REPOSITORY keeps failing",
};

export type Reason = keyof typeof CAUSES;

const EXIT_CODES: Record<number, Reason> = { 3: "incomplete", 10: "missing", 11: "locked", 12: "password" };

/** The first that matches counts. */
const WORDS: [Reason, RegExp][] = [
  ["password", /wrong password|no key found/],
  ["full", /no space left|quota exceeded|insufficient storage|StorageFull|QuotaExceeded/i],
  ["locked", /already locked/],
  ["bucket", /bucket does not exist|NoSuchBucket/],
  [
    "denied",
    /access denied|AccessDenied|InvalidAccessKey|access key|signature|forbidden|unauthorized|permission denied \(/i,
  ],
  ["missing", /unable to open config file: .*(no such file|(key|file|<config\/>) does not exist)/],
  [
    "unreachable",
    /connection refused|no such host|i\/o timeout|unreachable|no route|lookup |x509|sftp session|connection reset/i,
  ],
];

interface JsonComplaint {
  message_type?: string;
  message?: string;
  item?: string;
  error?: { message?: string };
}

/** What restic writes to its standard error. It may complain of each of a million files, so only the end is kept. */
export class Complaints {
  private last: string[] = [];
  private readonly aboutFiles = new Set<"deleted" | "attribute" | "other">();

  add(line: string): void {
    const json: JsonComplaint = jsonObjectIn(line) ?? {};
    if (json.message_type === "error") {
      const words = JSON.stringify(json.error);
      this.aboutFiles.add(
        /no such file|"Err":2\b/.test(words) ? "deleted" : /xattr\./.test(words) ? "attribute" : "other",
      );
    }
    const lines = (json.error?.message ?? json.message ?? line).split("\n").map((each) => each.trim());
    this.last = [...new Set([...this.last, ...lines.filter((each) => each && !STACK_TRACE.test(each))])].slice(
      -KEPT_LINES,
    );
  }

  get lines(): string[] {
    return this.last;
  }

  /** Whether it has complained of files, and of each for this reason. */
  areAllAbout(kind: "deleted" | "attribute"): boolean {
    return this.aboutFiles.size === 1 && this.aboutFiles.has(kind);
  }
}

export class ResticFailed extends DockformError {
  readonly reason?: Reason;

  /** `ending` is restic's exit code, or why we gave up on it. */
  constructor(
    { repository }: BackupSpec,
    ending: number | Reason,
    readonly complaints = new Complaints(),
  ) {
    const { lines } = complaints;
    const byWords = WORDS.find(([, words]) => lines.some((line) => words.test(line)))?.[0];
    const reason = typeof ending === "number" ? (EXIT_CODES[ending] ?? byWords) : (byWords ?? ending);
    const cause = reason ? CAUSES[reason].replace("REPOSITORY", () => shownRepository(repository)) : "restic failed";
    const quoted = lines.slice(-5).map((line) => `\n  | ${maskOutput(line).slice(0, 300)}`);
    super("tool", lines.length > 0 ? `${cause}. restic says:${quoted.join("")}` : cause);
    this.reason = reason;
  }
}

/** The password in a repository's address, such as `rest:https://user:password@host`. */
export function passwordIn(repository: string): string | undefined {
  return PASSWORD_IN_ADDRESS.exec(repository)?.[2];
}

export function withoutPassword(repository: string): string {
  return repository.replace(PASSWORD_IN_ADDRESS, `$1${STARS}@`);
}

export function shownRepository(repository: string): string {
  return maskName(withoutPassword(repository));
}

export function failedFor(error: unknown, reason: Reason): error is ResticFailed {
  return error instanceof ResticFailed && error.reason === reason;
}
