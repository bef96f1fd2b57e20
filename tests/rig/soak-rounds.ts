/** Which rounds the soak has, and how it runs them. docs/testing.md describes it, and the variables that it reads. */
import fc from "fast-check";
import { test } from "vitest";
import { NEEDS_RIG, SECOND_HOST } from "./project";
import { ownDaemon } from "./servers";
import { NEEDS_PROC } from "./soak";
import { type Ending, type Round, Site } from "./soak-site";

/** For each operation, the rounds that end the client and those that kill the daemon. There are 330 in all. */
const ROUNDS = {
  "a snapshot that stops": [20, 4],
  "a snapshot that pauses": [18, 4],
  "a backup that stops": [8, 2],
  "a backup that pauses": [6, 1],
  "a restore from a snapshot": [24, 4],
  "a restore from a backup": [12, 3],
  "a fill from restore_from": [16, 3],
  "a cold sync": [18, 3],
  "a hot sync that fails": [20, 3],
  "a cold sync that fails": [8, 1],
  "a migration that fails": [24, 4],
  "a migration that succeeds": [16, 3],
  "a move": [22, 4],
  "a start-first update": [12, 1],
  "an update that fails": [8, 0],
  "a changed network": [8, 0],
  "pulumi up": [10, 0],
  "pulumi destroy": [10, 0],
  "an upload": [12, 0],
  "an upload that fails": [16, 2],
};
type Operation = keyof typeof ROUNDS;

/** The ordinary suite runs the middle round of each of these. */
const ALWAYS: Operation[] = [
  "a snapshot that stops",
  "a restore from a snapshot",
  "a migration that fails",
  "pulumi up",
  "an upload that fails",
];
const CLIENT_ENDINGS: Ending[] = ["SIGKILL", "a power cut", "SIGINT"];
const SEED = Number(process.env.SOAK_SEED ?? 1);
const CHOSEN = process.env.SOAK_ROUND?.split(",").map(Number);

/** Each round gets its own slice of the operation, so that even a few rounds cover all of it. */
function roundsOf(operation: Operation, killsDaemon: boolean): Round[] {
  const counts = Object.values(ROUNDS).flat();
  const place = Object.keys(ROUNDS).indexOf(operation) * 2 + Number(killsDaemon);
  const first = counts.slice(0, place).reduce((sum, count) => sum + count, 1);
  const draw = fc.noBias(fc.record({ offset: fc.integer({ min: 0, max: 999 }), repeats: fc.boolean() }));
  return fc.sample(draw, { seed: SEED * 1000 + first, numRuns: counts[place] }).map(({ offset, repeats }, index) => ({
    number: first + index,
    ending: killsDaemon ? "SIGKILL of the daemon" : CLIENT_ENDINGS[(first + index + SEED) % CLIENT_ENDINGS.length],
    moment: (index + offset / 1000) / counts[place],
    repeats,
  }));
}

function toRun(operation: Operation, killsDaemon: boolean) {
  const rounds = roundsOf(operation, killsDaemon);
  if (CHOSEN) return rounds.filter(({ number }) => CHOSEN.includes(number));
  if (process.env.SOAK === "long") return rounds;
  return ALWAYS.includes(operation) && !killsDaemon ? [rounds[Math.floor(rounds.length / 2)]] : [];
}

/** Deploys the operation's project, and returns what plays one round on it. */
type SetUp = (site: Site) => Promise<(round: Round) => Promise<void>>;

/** Declares the tests of one operation. `lacking` is a reason to skip them. */
export function soak(operation: Operation, setUp: SetUp, lacking: string | false = false) {
  for (const killsDaemon of [false, true]) {
    const rounds = toRun(operation, killsDaemon);
    const name = `${operation} survives the end of ${killsDaemon ? "the daemon" : "the client"}`;
    // Vitest fails a file that has no test at all.
    if (rounds.length === 0 && CHOSEN) test.skip(name);
    if (rounds.length === 0) continue;

    test(name, { timeout: (rounds.length + 1) * 300_000 }, async ({ skip, task }) => {
      const reason = NEEDS_PROC || lacking || (killsDaemon && !SECOND_HOST && NEEDS_RIG);
      if (reason) skip(reason);
      const daemon = killsDaemon ? await ownDaemon() : undefined;
      const outcomes = [];
      Object.assign(task.meta, { rounds: outcomes });
      const failures: Error[] = [];
      let deployed: Awaited<ReturnType<typeof deploy>> | undefined;
      for (const round of rounds) {
        deployed ??= await deploy(setUp, daemon);
        const { site, play } = deployed;
        const began = Date.now();
        const error = await play(round).catch((cause) => cause);
        const title = `Round ${round.number}, ${operation}: ${site.describeCut()}`;
        console.log(`${title}. It ${error ? "FAILED" : "passed"} in ${((Date.now() - began) / 1000).toFixed(1)} s.`);
        outcomes.push({ wasCut: site.cutAt !== undefined, hasFailed: Boolean(error) });
        if (!error) continue;
        const again = `SOAK_SEED=${SEED} SOAK_ROUND=${round.number} SOAK_CALL=${site.call} npm run soak`;
        error.message = `${title}. Repeat it with: ${again}\n${error.message}\nThe cut run printed:\n${site.output}`;
        // The run goes on for a long time, and this is worth reading before it ends.
        console.log(error.message);
        failures.push(error);
        // What a failed round left would fail the following ones too.
        deployed = undefined;
      }
      if (failures.length > 0) throw new AggregateError(failures, `${failures.length} rounds failed`);
    });
  }
}

/** A first round that is not cut counts the operation's calls to the daemon. */
async function deploy(setUp: SetUp, daemon?: Awaited<ReturnType<typeof ownDaemon>>) {
  const site = await Site.create(daemon);
  const play = await setUp(site);
  await play({ number: 0, moment: 0, repeats: true });
  return { site, play };
}
