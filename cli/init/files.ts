/** Writes a new project's files. It never replaces one. */
import { appendFileSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { stringify } from "yaml";
import { inputError, readBytes, shownPath } from "../../provider/basics";
import { ignoreLineFor } from "../../provider/projects";
import { print } from "../output";

const IGNORED = {
  git: [".dockform/", "node_modules/", "*.key", "keys.txt"],
  // An image may well need its packages, or a key of its own.
  docker: [".dockform", ".pulumi", "age.key"],
};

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

/** Keeps snapshots and private keys out of git and of images. `keys` are the paths, from the folder, of those that we know. */
export function ignoreOwnFiles(folder: string, keys: string[] = []): void {
  const otherKeys = keys.filter((path) => !path.endsWith(".key")).map((path) => `/${path}`);
  addLines(resolve(folder, ".gitignore"), [...IGNORED.git, ...otherKeys]);
  addLines(resolve(folder, ".dockerignore"), [...new Set([...IGNORED.docker, ...keys.map(ignoreLineFor)])]);
}

/** An existing file gets the lines that it lacks. */
function addLines(path: string, lines: string[]): void {
  const old = existsSync(path) ? readBytes(path).toString() : undefined;
  const present = (old ?? "").split("\n").map((line) => line.trim());
  const missing = lines.filter((line) => !present.includes(line));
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
