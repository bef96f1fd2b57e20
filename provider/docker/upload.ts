import type { Readable } from "node:stream";

/** Runs a call that sends `body`. A daemon that fails halfway answers at once, and the request would wait for it to read the rest. */
export async function upload(
  body: Readable,
  signal: AbortSignal,
  call: (abortSignal: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const finished = new AbortController();
  try {
    await call(AbortSignal.any([finished.signal, signal]));
  } finally {
    finished.abort();
    body.destroy();
  }
}
