// npm run fuzz [-- dotenv tar streams]. FUZZ_SECONDS sets the time for each reader, and FUZZ_SEED the first round.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import fc from "fast-check";
import { messageOf } from "../../dist/provider/system/errors.js";
import { SECRET } from "./inputs.mts";
import { READERS } from "./readers.mts";

const SECONDS = Number(process.env.FUZZ_SECONDS ?? 600);
const FIRST_SEED = Number(process.env.FUZZ_SEED ?? 1);
const HANG_SECONDS = 30;
const HEAP_MB = 256;
const MOST_FINDINGS = 10;
/** The runtime's own errors. A reader that refuses its input throws another. */
const CRASHES = ["TypeError", "RangeError", "SyntaxError", "ReferenceError"];

const inputFor = (name, seed) => fc.sample(READERS[name].input, { seed, numRuns: 1 })[0];

/** Runs in a worker, so that the main thread outlives a full heap, and can end a hang. */
async function runRounds({ name, folder, place }) {
  READERS[name].before?.();
  for (; ; place[0]++) {
    const input = inputFor(name, place[0]);
    for (const [index, step] of READERS[name].steps.entries()) {
      place[1] = index;
      const shown = await step(input, folder).catch((error) => {
        if (CRASHES.includes(error.name) || CRASHES.includes(error.cause?.name)) throw error;
        return messageOf(error);
      });
      if (String(shown).includes(SECRET)) throw new Error(`it shows a value: ${shown}`);
    }
  }
}

/** Resolves with what went wrong, or with nothing at the deadline. `place` holds the round's seed and its step. */
async function watchRounds(name, folder, place, deadline) {
  const resourceLimits = { maxOldGenerationSizeMb: HEAP_MB };
  const worker = new Worker(new URL(import.meta.url), { workerData: { name, folder, place }, resourceLimits });
  const { promise, resolve } = Promise.withResolvers();
  let seen = { at: place.join(), since: Date.now() };
  const timer = setInterval(() => {
    if (place.join() !== seen.at) {
      seen = { at: place.join(), since: Date.now() };
      if (Date.now() > deadline) resolve(undefined);
    } else if (Date.now() - seen.since > HANG_SECONDS * 1000) resolve(`no end after ${HANG_SECONDS} s`);
  }, 200);
  worker.on("error", (error) => resolve(error.stack?.slice(0, 600) ?? String(error)));
  worker.on("exit", () => resolve("it waits for something that never comes"));
  const finding = await promise;
  clearInterval(timer);
  await worker.terminate();
  return finding;
}

async function fuzz(name) {
  const folder = mkdtempSync(join(tmpdir(), "dockform-fuzz-"));
  const [place, deadline] = [new Int32Array(new SharedArrayBuffer(8)).fill(FIRST_SEED), Date.now() + SECONDS * 1000];
  let findings = 0;
  for (; Date.now() < deadline && findings < MOST_FINDINGS; place[0]++) {
    const finding = await watchRounds(name, folder, place, deadline);
    if (!finding) break;
    findings++;
    const runs = inputFor(name, place[0]).runs.map(({ piece, size }) => [
      piece.toString("latin1", 0, 40).replace(/\0+$/, ""),
      size,
    ]);
    console.log(`${name}, seed ${place[0]}, step ${place[1]}: ${finding}\n  ${JSON.stringify(runs)}`);
  }
  rmSync(folder, { recursive: true });
  console.log(`${name}: ${place[0] - FIRST_SEED} rounds, ${findings} findings`);
  if (findings > 0) process.exitCode = 1;
}

if (isMainThread) {
  const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(READERS);
  const unknown = chosen.find((name) => !Object.hasOwn(READERS, name));
  if (unknown) throw new Error(`there is no reader "${unknown}". Known: ${Object.keys(READERS).join(", ")}`);
  for (const name of chosen) await fuzz(name);
} else {
  await runRounds(workerData);
}
