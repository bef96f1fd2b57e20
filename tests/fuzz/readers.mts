/** Each reader, as the product calls it. A step returns the text that a user would be shown, or throws. */
import { rmSync, writeFileSync } from "node:fs";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { buildStepIn, layerEventIn, withoutLayers } from "../../dist/provider/compose/progress.js";
import { complaintsOf } from "../../dist/provider/compose/rejection.js";
import { quoteLog, readLog } from "../../dist/provider/containers/logs.js";
import { LONGEST_LINE, linesOf, withoutFrames } from "../../dist/provider/docker/frames.js";
import { progressOf } from "../../dist/provider/docker/images.js";
import { PullProgress } from "../../dist/provider/docker/pull-progress.js";
import { parseDotenv } from "../../dist/provider/secrets/dotenv.js";
import { keysOf } from "../../dist/provider/secrets/keys.js";
import { isEncrypted } from "../../dist/provider/secrets/sops.js";
import { hide, maskOutput } from "../../dist/provider/system/masking.js";
import { printableInColour } from "../../dist/provider/system/printable.js";
import { unpackFiles } from "../../dist/provider/system/tar.js";
import { withOwners } from "../../dist/provider/system/tar-owners.js";
import { readText } from "../../dist/provider/system/text.js";
import { verifyArchive } from "../../dist/provider/volumes/snapshots/verify.js";
import { dotenvInput, SECRET, streamInput, streamOf, tarInput } from "./inputs.mts";

async function inFile(input, path, read) {
  writeFileSync(path, await buffer(streamOf(input)));
  try {
    return await read(path);
  } finally {
    rmSync(path);
  }
}

/** The daemon gives 200 entries of a log, with at most 16 kB each. */
const startOf = async (input) => (await buffer(streamOf(input))).subarray(0, 3_300_000);

async function drain(stream, look = (_) => {}) {
  for await (const each of stream) look(each);
}

async function readAsLog(input, hasTerminal) {
  const docker = { modem: { dial: (_, answer) => answer(null, Readable.from(streamOf(input))) } };
  const range = { follow: false, signal: new AbortController().signal };
  await drain(readLog(docker, "id", hasTerminal, range), ({ text }) => printableInColour(text, maskOutput));
}

export const READERS = {
  dotenv: {
    input: dotenvInput,
    steps: [
      (input, folder) => inFile(input, `${folder}/s.env`, (path) => parseDotenv(readText(path).text, "s").warnings),
      (input, folder) =>
        inFile(
          input,
          `${folder}/s.env`,
          (path) => isEncrypted(readText(path)) && keysOf(readText(path).text, "s").threshold,
        ),
    ],
  },
  tar: {
    input: tarInput,
    steps: [
      async (input) => void (await unpackFiles(streamOf(input))),
      (input) => drain(withOwners(streamOf(input), ({ uid, gid }) => ({ uid: uid + 100_000, gid }))),
      (input, folder) => inFile(input, `${folder}/s.tar`, async (path) => void (await verifyArchive(path))),
    ],
  },
  streams: {
    input: streamInput,
    // What the daemon sends may hold any secret, so these readers rely on masking.
    before: () => hide(SECRET),
    steps: [
      (input) => readAsLog(input, false),
      (input) => readAsLog(input, true),
      async (input) => quoteLog(withoutFrames(await startOf(input))),
      async (input) => {
        const layers = new PullProgress();
        const add = ({ id, status, progressDetail }) => layers.add({ id, status, ...progressDetail });
        await progressOf(Readable.from(streamOf(input)), add);
      },
      async (input) => {
        const [layers, shown] = [new PullProgress(), new Set()];
        await drain(linesOf(streamOf(input), LONGEST_LINE), (line) =>
          shown.add(layers.add(layerEventIn(line))).add(buildStepIn(line)),
        );
        return [...shown];
      },
      async (input) => complaintsOf(withoutLayers((await startOf(input)).toString())),
    ],
  },
};
