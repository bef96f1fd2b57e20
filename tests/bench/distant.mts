import { APPLY, PLAN, UP, writeFleet } from "./fleet.mts";
import { withDelay } from "./links.mts";
import { compare, medians, rows } from "./measure.mts";
import { Site } from "./site.mts";

/** In milliseconds, in each direction. */
const DELAY = 50;

/** The fleet on a server that is as far away as real ones are: a plan, and a deploy of one file. */
export function benchDistantHost(): Promise<void> {
  return Site.use(async (site) => {
    const { stacks, reachAt } = await writeFleet(site, 28);
    await withDelay(site, async (host, link) => {
      reachAt(host);
      await site.pulumi(UP)();
      const delayed = (delay: number, work?: () => Promise<unknown>) =>
        work && (() => Promise.resolve(Object.assign(link, { delay })).then(work));
      let version = 0;
      const edit = async () => site.write(`default/${stacks[0]}/volumes/conf/0.conf`, `version ${++version}\n`);
      const cases = [
        ["plan", site.dockform(PLAN), site.pulumi("preview"), site.go("plan"), undefined],
        ["one changed file", site.dockform(APPLY), site.pulumi(UP), site.go(APPLY), edit],
      ] as const;
      for (const [name, command, pulumi, go, before] of cases) {
        const works = {
          go: delayed(DELAY, go),
          near: delayed(0, command),
          far: delayed(DELAY, command),
          pulumi: delayed(DELAY, pulumi),
        };
        const times = await medians(works, before);
        const title = `Fleet over SSH, ${DELAY} ms each way, ${name}`;
        compare(`${title}, by the command`, times.far, "Go CLI", times.go);
        compare(`${title}, by Pulumi`, times.pulumi, "Go CLI", times.go);
        // Only those that wait for each other add to the time.
        const roundTrips = (1000 * (times.far - times.near)) / (2 * DELAY);
        rows.push([
          "The command's round trips in a row",
          roundTrips.toFixed(0),
          `no delay: ${times.near.toFixed(2)} s`,
          "",
          "",
          "",
        ]);
      }
    });
  });
}
