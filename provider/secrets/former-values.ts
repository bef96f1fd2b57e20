/** The Go CLI and release 0.2.0 stripped all the quotes at a secret's ends, and we strip one matching pair. */
import { listOf } from "../system/changes";
import type { ParsedVariables } from "./dotenv";

/** A secret that we read longer than they did. */
export interface LongerSecret {
  key: string;
  value: string;
  former: string;
}

/** Of a key that several files have, the last file's value counts. */
export function longerSecretsIn(files: ParsedVariables[]): LongerSecret[] {
  return files.flatMap((file) =>
    [...file.formerValues]
      .filter(([key]) => files.findLast(({ values }) => values.has(key)) === file)
      .map(([key, former]) => ({ key, value: file.values.get(key) as string, former })),
  );
}

/** `user` is what runs with the shorter values. */
export function warningOfFormerValues(user: string, keys: string[]): string {
  return (
    `${user} runs with ${listOf(keys, 20)} as the Go CLI and release 0.2.0 read it, without the quotes at its ends. ` +
    "This deploy gives it those quotes. If a database or an account has the shorter value, remove them from the " +
    "secrets file first."
  );
}
