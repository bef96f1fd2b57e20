import { basename } from "node:path";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/** Without timings of an earlier run, Vitest starts small files last. These take minutes, and would end the run alone. */
const SMALL_BUT_LONG = [
  "faults",
  "guide",
  "examples",
  "soak",
  "soak-updates",
  "soak-volumes",
  "real-software",
  "packaging",
  "backup-storage",
  "manifests",
  "replaced-server",
  "engine",
];

export default class LongFilesFirst extends BaseSequencer {
  async sort(files: TestSpecification[]) {
    const isLong = ({ moduleId }: TestSpecification) => SMALL_BUT_LONG.includes(basename(moduleId, ".test.ts"));
    const sorted = await super.sort(files);
    return [...sorted.filter(isLong), ...sorted.filter((file) => !isLong(file))];
  }
}
