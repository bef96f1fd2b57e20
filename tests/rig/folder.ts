import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { modelFromFile } from "../../sdk/manifest/load";

export const COMPOSE = "services: { app: { image: busybox } }\n";

/** A scratch folder with these files, for tests that need no daemon. */
export function folder(files: Record<string, string | Buffer> = {}) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), "dockform-test-")));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

/** A manifest's model or its report, with paths from the manifest's folder. */
export function load(manifest: string | Buffer, files: Record<string, string | Buffer> = {}) {
  const root = folder({ "dockform.yml": manifest, ...files });
  const near = (text: string) => text.replaceAll(`${root}/`, "").replaceAll(root, ".");
  try {
    return JSON.parse(near(JSON.stringify(modelFromFile(join(root, "dockform.yml")))));
  } catch (error) {
    throw new Error(near((error as Error).message), { cause: error });
  }
}

/** The ways in which editors save one text. */
export const SAVED_AS: Record<string, (text: string) => Buffer> = {
  "a byte-order mark": (text) => Buffer.from(`\uFEFF${text}`),
  CRLF: (text) => Buffer.from(text.replaceAll("\n", "\r\n")),
  "UTF-16LE": (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
  "UTF-16 without a mark": (text) => Buffer.from(text, "utf16le"),
  "trailing spaces": (text) => Buffer.from(text.replaceAll("\n", "  \n")),
  "no final newline": (text) => Buffer.from(text.trimEnd()),
  "blank lines": (text) => Buffer.from(`\n${text.replaceAll("\n", "\n\n")}`),
};
