/** Writes a new project's files. It never replaces one. */
import { appendFileSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { stringify } from "yaml";
import { inputError, readBytes, shownPath } from "../../provider/basics";
import { print } from "../output";

const IGNORED = [".dockform/", "node_modules/", "*.key", "keys.txt"];

export function writeNew(folder: string, files: Record<string, string | Buffer>): void {
  const taken = Object.keys(files).filter((name) => existsSync(join(folder, name)));
  if (taken.length > 0) throw inputError(`nothing was written, because these already exist: ${taken.join(", ")}`);
  for (const [name, content] of Object.entries(files)) {
    const path = resolve(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: "wx" });
    print(`created ${shownPath(path)}`);
  }
}

/** Keeps snapshots, packages and private keys out of git. An existing .gitignore gets the lines that it lacks. */
export function ignoreInGit(folder: string, more: string[] = []): void {
  const path = resolve(folder, ".gitignore");
  const old = existsSync(path) ? readBytes(path).toString() : undefined;
  const present = (old ?? "").split("\n").map((line) => line.trim());
  const missing = [...IGNORED, ...more].filter((line) => !present.includes(line));
  if (missing.length === 0) return;
  appendFileSync(path, `${old && !old.endsWith("\n") ? "\n" : ""}${missing.join("\n")}\n`);
  print(`${old === undefined ? "created" : "added to"} ${shownPath(path)}`);
}

export function nameOf(folder: string): string {
  return (
    basename(resolve(folder))
      .toLowerCase()
      .replace(/[^a-z0-9]+/g, "-")
      .replace(/^-|-$/g, "") || "my-project"
  );
}

/** YAML in which nothing reads as one of the manifest's variables. */
export function manifestText(value: unknown): string {
  return stringify(value, { lineWidth: 0 }).replaceAll("${", () => "$${");
}
