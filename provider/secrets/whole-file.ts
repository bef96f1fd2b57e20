/** Decrypts the `file` of a config or a secret. Unlike a file of variables, it may hold anything. */

import { DockformError } from "../system/errors";
import { LIMITS } from "../system/limits";
import { hide } from "../system/masking";
import type { SopsSettings } from "../system/specs";
import { readText, statOfFile, type TextFile } from "../system/text";
import { decryptOnce, open } from "./sops";

/** In a config, shorter values are mostly words such as "true", whose masking would leave no log readable. */
const SHORTEST_MASKED = 8;

/** Undefined for a file that sops has not written. With `isSecret`, even a short text is masked. */
export async function decryptWhole(path: string, sops: SopsSettings, isSecret: boolean): Promise<Buffer | undefined> {
  const file = readIfEncrypted(path);
  if (!file) return undefined;
  const format = formatIn(file);
  const decrypt = async (): Promise<string> => (await open(file, sops, { format, encoding: "latin1" })).stdout;
  const content = Buffer.from(await decryptOnce([file.text, sops, format], decrypt), "latin1");
  const text = content.toString().trim();
  const values = text.split("\n").map((line) => line.replace(/^[^:=]*[:=]\s*/, "").replace(/^["']|["']?,?\s*$/g, ""));
  for (const value of values) if (value.length >= SHORTEST_MASKED && !file.text.includes(value)) hide(value);
  if (isSecret && format === "binary") hide(text);
  return content;
}

/** A file that only mentions sops, such as a script, lacks the encrypted checksum. */
export function readIfEncrypted(path: string): TextFile | undefined {
  if ((statOfFile(path)?.size ?? Number.POSITIVE_INFINITY) > LIMITS.file) return undefined;
  try {
    const file = readText(path);
    return /^\s*"?(sops_)?mac"?\s*[:=]\s*"?ENC\[AES256_GCM,|"mac":\s*"ENC\[/m.test(file.text) ? file : undefined;
  } catch (error) {
    // It is no text, or only the container's user may read it.
    if (error instanceof DockformError) return undefined;
    throw error;
  }
}

/** The content tells, since names such as `db.env.enc` do not. For sops, all that has no format is JSON with one key. */
function formatIn({ path, text }: TextFile): string {
  if (/^\s*sops_mac=/m.test(text)) return "dotenv";
  if (/^\[sops\]/m.test(text)) return "ini";
  if (!/^\s*\{/.test(text)) return "yaml";
  return /^\s*\{\s*"data":\s*"[^"]*",\s*"sops":/.test(text) && !/\.json$/i.test(path) ? "binary" : "json";
}
