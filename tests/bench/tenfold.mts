import { snapshotWorks, writeFileset } from "./files.mts";
import { APPLY, PLAN, PREVIEW, UP, writeFleet } from "./fleet.mts";
import { compare, memory, seconds } from "./measure.mts";
import { Site } from "./site.mts";

/** Times each step once, at the usual size and at ten times it. */
async function scaling(
  name: string,
  write: (site: Site, factor: number) => Promise<(() => Promise<void>) | undefined>,
): Promise<void> {
  const times: Record<string, number[]> = {};
  for (const factor of [1, 10]) {
    await Site.use(async (site) => {
      const afterwards = await write(site, factor);
      const time = async (step: string, work: () => Promise<unknown>) => {
        times[step] = [...(times[step] ?? []), await seconds(work)];
        console.error(`  ${name} x ${factor}, ${step}: ${times[step].at(-1)?.toFixed(2)} s`);
      };
      await time("first `pulumi up`", site.pulumi(UP));
      await time("`pulumi preview`", site.pulumi(PREVIEW));
      await (afterwards ? site.wipe() : time("`pulumi destroy`", site.pulumi("destroy --yes --skip-preview")));
      await time("first `dockform apply`", site.dockform(APPLY));
      await time("`dockform plan`", site.dockform(PLAN));
      await afterwards?.();
      if (!afterwards) await time("`dockform destroy`", site.dockform("destroy --skip-confirmation"));
    });
  }
  for (const [step, [usual, tenfold = 0]] of Object.entries(times))
    compare(`Ten times the ${name}, ${step}`, tenfold, "once", usual, 10);
}

export async function benchTenFleets(): Promise<void> {
  await scaling("fleet", async (site, factor) => void (await writeFleet(site, 28 * factor)));
}

export async function benchTenFilesets(): Promise<void> {
  await scaling("fileset", async (site, factor) => {
    const { snapshot, restore, empty } = snapshotWorks(site, writeFileset(site, 15_000 * factor).volume);
    return async () => {
      if (factor === 1) return;
      await memory("Snapshot of 2.5 GB", 200, snapshot);
      await empty();
      await memory("Restore of 2.5 GB", 200, restore);
    };
  });
}
