import type { Reporter, TestModule } from "vitest/node";

/** Ends a run with one plain line. A file that could not load, or an error outside any test, counts as a failure. */
export default class Tally implements Reporter {
  onTestRunEnd(modules: readonly TestModule[], errors: readonly unknown[]): void {
    const tests = modules.flatMap((module) => [...module.children.allTests()]);
    const states = tests.map((test) => test.result().state);
    const count = (state: string) => states.filter((each) => each === state).length;
    const broken = modules.filter((module) => module.errors().length > 0).length + errors.length;
    const line = `${count("passed")} passed, ${count("failed") + broken} failed, ${count("skipped")} skipped`;
    const rounds = tests.flatMap((test) => test.meta().rounds ?? []);
    if (rounds.length > 0) {
      const [cut, failed] = ["wasCut", "hasFailed"].map((key) => rounds.filter((round) => round[key]).length);
      console.log(`The soak ran ${rounds.length} rounds: ${cut} were cut before their end, and ${failed} failed.`);
    }
    process.once("exit", () => console.log(line));
  }
}
