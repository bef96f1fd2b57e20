/** Names the cause of a failed restic. Version 0.14 has one exit code for all causes, so its words must tell. */
import type { CommandFailed } from "../docker/exec";
import { DockformError } from "../system/errors";
import { maskName, maskOutput, STARS } from "../system/masking";
import type { BackupSpec } from "../system/specs";

const INCOMPLETE = 3;
const PASSWORD_IN_ADDRESS = /(:\/\/[^/:@]*:)([^@]+)@/;
const STACK_TRACE = /^(\S+\.(go|s):\d+|(github\.com|golang\.org)\/\S+|(main|runtime)\.\S+)$/;

/** The first that matches counts. */
const CAUSES = {
  password: [
    /wrong password|no key found/,
    "the password does not open the repository REPOSITORY. Check RESTIC_PASSWORD",
  ],
  full: [
    /no space left|quota exceeded|insufficient storage|StorageFull|QuotaExceeded/i,
    "the repository REPOSITORY, or the host's disk, is full",
  ],
  locked: [
    /already locked/,
    "another restic has locked the repository REPOSITORY. If that has ended, its lock expires within 30 minutes",
  ],
  denied: [
    /access denied|AccessDenied|InvalidAccessKey|access key|signature|forbidden|unauthorized|permission denied \(/i,
    "the storage of REPOSITORY refuses this. Check its keys, and what they may do",
  ],
  unreachable: [
    /connection refused|no such host|i\/o timeout|unreachable|no route|lookup |x509|ssh: |connection reset/i,
    "the host cannot reach the repository REPOSITORY",
  ],
  missing: [/repository does not exist|Is there a repository/, "there is no repository at REPOSITORY"],
} as const;

export class ResticFailed extends DockformError {
  readonly reason?: keyof typeof CAUSES;
  /** It made a snapshot that lacks some files. */
  readonly isIncomplete: boolean;
  /** Those files are missing only because they were deleted while it ran. */
  readonly lacksOnlyDeleted: boolean;

  constructor({ repository }: BackupSpec, { exitCode, complaints }: CommandFailed) {
    const isIncomplete = exitCode === INCOMPLETE;
    const reason = (Object.keys(CAUSES) as (keyof typeof CAUSES)[]).find(
      (key) => !isIncomplete && CAUSES[key][0].test(complaints),
    );
    const cause = isIncomplete
      ? "restic could not read all files"
      : reason
        ? CAUSES[reason][1].replace("REPOSITORY", () => shownRepository(repository))
        : "restic failed";
    const lines = [...new Set(complaints.split("\n").map((line) => line.trim()))].filter(
      (line) => line && !STACK_TRACE.test(line),
    );
    const quoted = lines.slice(-5).map((line) => `  | ${maskOutput(line).slice(0, 300)}`);
    super("tool", `${cause}. restic says:\n${quoted.join("\n")}`);
    this.reason = reason;
    this.isIncomplete = isIncomplete;
    this.lacksOnlyDeleted =
      isIncomplete && lines.every((line) => /no such file|"Err":2\b|at least one source file|exit_error/.test(line));
  }
}

/** The password in a repository's address, such as `rest:https://user:password@host`. */
export function passwordIn(repository: string): string | undefined {
  return PASSWORD_IN_ADDRESS.exec(repository)?.[2];
}

function shownRepository(repository: string): string {
  return maskName(repository.replace(PASSWORD_IN_ADDRESS, `$1${STARS}@`));
}

export function failedFor(error: unknown, reason: ResticFailed["reason"]): boolean {
  return error instanceof ResticFailed && error.reason === reason;
}
