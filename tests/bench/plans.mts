import { writeFileset } from "./files.mts";
import { APPLY, PLAN, PREVIEW, UP, writeFleet } from "./fleet.mts";
import { compare, medians } from "./measure.mts";
import { HAS_DOCKER_PLUGIN, Site } from "./site.mts";

/** Plans with nothing to change: by the command beside the Go CLI, and by Pulumi beside its floor. */
export async function benchPlans(): Promise<void> {
  await Site.use(async (site) => {
    await writeFleet(site, 3);
    await site.dockform(APPLY)();
    const { plan, go } = await medians({ plan: site.dockform(PLAN), go: site.go("plan") });
    compare("Three stacks, `dockform plan`", plan, "Go CLI", go, 1 / 2.5);
  });
  await Site.use(async (site) => {
    writeFileset(site, 15_000);
    await site.dockform(APPLY)();
    const { plan, go } = await medians({ plan: site.dockform(PLAN), go: site.go("plan --manifest go.yml") });
    compare("Fileset, `dockform plan`", plan, "Go CLI", go, 1 / 1.4);
  });
  await Site.use(async (site) => {
    const { resources, volumes } = await writeFleet(site, 28);
    const floor = await site.floors(resources);
    await site.pulumi(UP)();
    const { plan, status, apply, go } = await medians({
      plan: site.dockform(PLAN),
      status: site.dockform("status"),
      apply: site.dockform(APPLY),
      go: site.go("plan"),
    });
    compare("Fleet, `dockform plan`", plan, "Go CLI", go, 1 / 9);
    compare("Fleet, `dockform status`", status, "its plan", plan, 1);
    const { help } = await medians({ help: site.dockform("--help") });
    compare("`dockform --help`", help, "the limit", 0.1, 1);
    compare("Fleet, `dockform apply` with nothing to do", apply, "its plan", plan);
    const builtin = await medians({ preview: site.pulumi(PREVIEW), floor: floor.preview });
    compare("Fleet, `pulumi preview`, built-in back end", builtin.preview, "floor", builtin.floor, 1.5);
    if (!HAS_DOCKER_PLUGIN) return;

    site.useBackend("docker");
    await site.pulumi(UP)();
    const pluginFloor = await site.pluginFloor(resources, volumes.length + 1);
    const plugin = await medians({ preview: site.pulumi(PREVIEW), floor: floor.preview, pluginFloor });
    compare("Fleet, `pulumi preview`, default back end", plugin.preview, "its floor", plugin.pluginFloor, 1.5);
    compare("The same", plugin.preview, "the floor without the plugin", plugin.floor);
  });
}
