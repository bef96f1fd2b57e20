import { createHash, createHmac } from "node:crypto";

export function sha256(data: string | Uint8Array): string {
  return createHash("sha256").update(data).digest("hex");
}

/** A short digest of a JSON value that does not depend on the order of its keys. */
export function digestOf(value: unknown): string {
  return sha256(JSON.stringify(value ?? null, withSortedKeys)).slice(0, 32);
}

export function keyed(key: string, digest: string): string {
  return createHmac("sha256", key).update(digest).digest("hex").slice(0, 16);
}

export function same(a: unknown, b: unknown): boolean {
  return digestOf(a) === digestOf(b);
}

function withSortedKeys(_key: string, value: unknown): unknown {
  if (value === null || typeof value !== "object" || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}
