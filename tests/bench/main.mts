// npm run bench [-- plans updates fleet distant fileset mounts images snapshots backups ten-fleets ten-filesets]. BENCH_RUNS sets the runs behind each median.
import { availableParallelism, cpus } from "node:os";
import { benchDistantHost } from "./distant.mts";
import { benchBackups, benchFileset, benchSnapshots } from "./files.mts";
import { benchFleet } from "./fleet.mts";
import { benchImages } from "./images.mts";
import { RUNS, rows } from "./measure.mts";
import { benchMounts } from "./mounts.mts";
import { benchPlans } from "./plans.mts";
import { benchTenFilesets, benchTenFleets } from "./tenfold.mts";
import { benchUpdates } from "./updates.mts";

const parts: Record<string, () => Promise<void>> = {
  plans: benchPlans,
  updates: benchUpdates,
  fleet: benchFleet,
  distant: benchDistantHost,
  fileset: benchFileset,
  mounts: benchMounts,
  images: benchImages,
  snapshots: benchSnapshots,
  backups: benchBackups,
  "ten-fleets": benchTenFleets,
  "ten-filesets": benchTenFilesets,
};
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts);
const unknown = chosen.find((name) => !Object.hasOwn(parts, name));
if (unknown) throw new Error(`there is no part "${unknown}". Known: ${Object.keys(parts).join(", ")}`);
for (const name of chosen) await parts[name]?.();

console.log(
  `\nMedians of ${RUNS} runs on ${availableParallelism()} cores (${cpus()[0]?.model}), Node ${process.versions.node}\n`,
);
console.log("| Work | Measured | Compared with | Ratio | Target | Met |\n|---|---|---|---|---|---|");
for (const row of rows) console.log(`| ${row.join(" | ")} |`);
