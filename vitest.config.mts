import { defineConfig } from "vitest/config";
import LongFilesFirst from "./tests/rig/long-files-first.mts";

export default defineConfig({
  test: {
    include: ["tests/{unit,tools,live}/*.test.ts"],
    reporters: ["default", "./tests/rig/tally.ts"],
    // Live tests mostly wait for daemons, so more files run at once than a small machine has cores.
    maxWorkers: 5,
    sequence: { sequencer: LongFilesFirst },
    testTimeout: 300_000,
    hookTimeout: 120_000,
    unstubEnvs: true,
    // The rule for CI runners has tests of its own.
    env: { CI: "" },
  },
});
