import pLimit from "p-limit";
import { withSsh } from "./links.mts";
import { compare, medians } from "./measure.mts";
import { Site } from "./site.mts";

/** How long `up` watches a container that has no health check. */
const HEALTH_WAIT = 3;
export const IDLE_SERVICE = { image: "busybox", command: ["sleep", "86400"], stop_signal: "SIGKILL" };
export const APPLY = "apply --skip-confirmation";
export const UP = "up --yes --skip-preview";
export const PLAN = "plan --detailed-exitcode";
export const PREVIEW = "preview --expect-no-changes";

/** Each stack has an env file; every second has secrets and two services; every third has a fileset of 20 files. */
export async function writeFleet(site: Site, size: number, mountsConfig = false) {
  const network = `${site.name}-edge`;
  const recipient = /age1\w+/.exec((await site.shell("rm -f age.key; age-keygen -o age.key")).stderr)?.[0];
  const seal = (path: string, text: string) => {
    site.write(path, text);
    return site.run("sops", ["--encrypt", "--in-place", `--age=${recipient}`, path]);
  };
  await seal("default/secrets.env", "SHARED=context-secret\n");
  const stacks = Array.from({ length: size }, (_, at) => `${site.name}-${at}`);
  const volumes = stacks.filter((_, at) => at % 3 === 0).map((stack) => `${stack}_conf`);
  for (const [at, stack] of stacks.entries()) {
    const volume = at % 3 === 0 ? [`${stack}_conf`] : [];
    const app = {
      ...IDLE_SERVICE,
      environment: { LEVEL: "${LEVEL}", SHARED: "${SHARED:-}" },
      networks: [network],
      volumes: [...volume.map((name) => `${name}:/conf`), ...(mountsConfig ? ["./app.conf:/app.conf:ro"] : [])],
    };
    const worker = { ...app, environment: { OWN: "${OWN:-}" }, volumes: [] };
    site.write(`default/${stack}/compose.yaml`, {
      services: at % 2 === 0 ? { app, worker } : { app },
      networks: { [network]: { external: true } },
      volumes: Object.fromEntries(volume.map((name) => [name, { external: true }])),
    });
    site.write(`default/${stack}/environment.env`, "LEVEL=0\n");
    if (mountsConfig) site.write(`default/${stack}/app.conf`, `setting ${at}\n`);
    if (at % 2 === 0) await seal(`default/${stack}/secrets.env`, `OWN=secret-${at}\n`);
    for (let file = 0; file < 20 * volume.length; file++)
      site.write(`default/${stack}/volumes/conf/${file}.conf`, `setting ${file}\n`.repeat(50));
  }
  // The daemon's default networks are too small for ten times the fleet.
  const networks = { [network]: size > 100 ? { subnet: "10.99.0.0/20" } : {} };
  const reachAt = (host?: string) =>
    site.write("dockform.yml", {
      identifier: site.name,
      sops: { age: { key_file: "age.key" } },
      contexts: { default: { host, networks } },
    });
  reachAt();
  // With the context, its network and its orphans.
  return { stacks, volumes, network, reachAt, resources: size + 2 * volumes.length + 3 };
}

export function benchFleet(): Promise<void> {
  return Site.use(async (site) => {
    const { stacks, volumes, network, reachAt, resources } = await writeFleet(site, 28);
    const bare = async () => {
      await site.shell(
        `docker network create ${network}; for name in ${volumes.join(" ")}; do docker volume create $name; done`,
      );
      await pLimit(4).map(stacks, (stack) =>
        site.run("docker", ["compose", "--env-file=environment.env", "up", "-d"], `default/${stack}`),
      );
    };
    const first = await medians(
      {
        bare,
        go: site.go(APPLY),
        apply: site.dockform(APPLY),
        up: site.pulumi(UP),
        wide: site.pulumi(`${UP} --parallel 64`),
      },
      site.wipe,
    );
    compare("Fleet, first `dockform apply`", first.apply, "bare Compose", first.bare, 2);
    compare("Fleet, first `dockform apply`", first.apply, "Go CLI", first.go);
    compare("Fleet, first `pulumi up`", first.up, "bare Compose", first.bare, 2.5);
    compare("The same with `--parallel 64`", first.wide, "bare Compose", first.bare, 2.5);

    const floor = await site.floors(resources);
    const plan = site.dockform(PLAN);
    const at = (host: string | undefined, work?: () => Promise<unknown>) =>
      work && (() => Promise.resolve(reachAt(host)).then(work));
    await withSsh(site, async (host) => {
      // A new address is an update to the state, so these previews are not asked to be empty.
      const preview = site.pulumi("preview");
      const times = await medians({
        plan: at(undefined, plan),
        planSsh: at(host, plan),
        preview: at(undefined, preview),
        previewSsh: at(host, preview),
        go: at(host, site.go("plan")),
      });
      compare("Fleet, `dockform plan` over SSH", times.planSsh, "local", times.plan, 1.25);
      compare("Fleet, `dockform plan` over SSH", times.planSsh, "Go CLI", times.go);
      compare("Fleet, `pulumi preview` over SSH", times.previewSsh, "local", times.preview, 1.25);
    });
    reachAt();

    const floors = await medians({ apply: floor.apply, up: floor.up });
    let version = 0;
    for (const [what, path] of [
      ["file", "volumes/conf/0.conf"],
      ["variable", "environment.env"],
    ]) {
      const change = async () => site.write(`default/${stacks[0]}/${path}`, `LEVEL=${++version}\n`);
      const times = await medians({ go: site.go(APPLY), apply: site.dockform(APPLY), up: site.pulumi(UP) }, change);
      compare(`Fleet, \`dockform apply\` of one ${what}`, times.apply, "Go CLI", times.go, 1 / 3);
      compare("The same, less the health wait", times.apply - HEALTH_WAIT, "floor", floors.apply, 2.2);
      compare(
        `Fleet, \`pulumi up\` of one ${what}, less the health wait`,
        times.up - HEALTH_WAIT,
        "floor",
        floors.up,
        2.2,
      );
    }
  });
}
