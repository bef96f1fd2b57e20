/** Asks git which of a checkout's files it tracks. One instance serves one run, and asks each repository once. */

import { existsSync, realpathSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { parentsOf } from "../filesets/index-file";
import { getOrCreate } from "../system/maps";
import { printable } from "../system/printable";
import { findProgram, runProgram } from "../system/programs";
import { isWithin } from "../system/text";

/** How the ID of an empty file begins, with SHA-1 and with SHA-256. */
const EMPTY_FILE = /^(e69de29bb2d1d643|473a0f4c3be8a936)/;

/** Its functions take the mounted path, or a path below it. */
export interface Tracking {
  /** For a folder, whether git tracks anything in it. */
  isTracked(path: string): boolean;
  isEmptyInGit(path: string): boolean;
  listIgnored(): Promise<(path: string) => boolean>;
}

interface Listing {
  /** The files and their folders. */
  tracked: Set<string>;
  empty: Set<string>;
}

export class Git {
  /** Why git gave no answer, if it did not. */
  complaint?: string;
  private readonly listings = new Map<string, Promise<Listing>>();

  /** Undefined if git knows neither the path nor anything else of the stack in `root`, so that its silence means nothing. */
  async trackingOf(mounted: string, root: string): Promise<Tracking | undefined> {
    const [real, realRoot] = [realpathSync.native(mounted), realpathSync.native(root)];
    const repository = repositoryOf(real);
    if (!repository) return undefined;
    const { tracked, empty } = await getOrCreate(this.listings, repository, () => this.listTracked(repository));
    const inRepository = (path: string): string => relative(repository, path).split(sep).join("/").normalize();
    const prefix = inRepository(real);
    const nameOf = (path: string): string =>
      `${prefix}${path.slice(mounted.length).split(sep).join("/")}`.replace(/^\//, "").normalize();
    const stack = isWithin(repository, realRoot) ? inRepository(realRoot) : "";
    if (!tracked.has(prefix) && !tracked.has(stack)) return undefined;
    return {
      isTracked: (path) => tracked.has(nameOf(path)),
      isEmptyInGit: (path) => empty.has(nameOf(path)),
      listIgnored: async () => {
        const flags = [
          "--others",
          "--ignored",
          "--exclude-standard",
          "--directory",
          "--",
          `:(literal)${prefix || "."}`,
        ];
        const ignored = new Set((await this.listFiles(repository, flags)).map((name) => name.replace(/\/$/, "")));
        return (path) => [nameOf(path), ...parentsOf([nameOf(path)])].some((name) => ignored.has(name));
      },
    };
  }

  private async listTracked(repository: string): Promise<Listing> {
    const entries = (await this.listFiles(repository, ["--stage", "--recurse-submodules"])).map((line) => ({
      id: line.split(" ")[1] ?? "",
      name: line.slice(line.indexOf("\t") + 1),
    }));
    const names = entries.map(({ name }) => name);
    return {
      tracked: new Set([...names, ...parentsOf(names), ...(names.length > 0 ? [""] : [])]),
      empty: new Set(entries.filter(({ id }) => EMPTY_FILE.test(id)).map(({ name }) => name)),
    };
  }

  /** Where git is missing or refuses the repository, the checkout counts as one without git. */
  private async listFiles(repository: string, flags: string[]): Promise<string[]> {
    const git = findProgram("git");
    // In a git hook, these name the hook's own repository.
    const env = { ...process.env, GIT_DIR: undefined, GIT_INDEX_FILE: undefined, GIT_WORK_TREE: undefined };
    const outcome = git ? await runProgram(git, ["ls-files", "-z", ...flags], { cwd: repository, env }) : undefined;
    if (!outcome?.ok)
      this.complaint = outcome ? `git fails (${printable(outcome.stderr.split("\n")[0] ?? "")})` : "git is not on PATH";
    return outcome?.ok ? outcome.stdout.normalize().split("\0").filter(Boolean) : [];
  }
}

function repositoryOf(path: string): string | undefined {
  if (existsSync(join(path, ".git"))) return path;
  return dirname(path) === path ? undefined : repositoryOf(dirname(path));
}
