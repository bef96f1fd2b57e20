import { createHash } from "node:crypto";
import { APPLY, IDLE_SERVICE, UP } from "./fleet.mts";
import { compare, medians, memory, RUNS } from "./measure.mts";
import { Site } from "./site.mts";

const FILE_SIZE = 16_667;

/** Text of made-up words, which zstd's level 3 packs to about a quarter. It is the same in each run. */
function prose(bytes: number): Buffer {
  const noise = createHash("shake128", { outputLength: bytes / 4 })
    .update("prose")
    .digest();
  const words = Array.from({ length: 256 }, (_, at) => `${noise.toString("base64url", at * 4, at * 4 + 4)} `);
  return Buffer.from(Array.from(noise, (byte) => words[byte]).join("")).subarray(0, bytes);
}

/** One stack with a fileset of this many files: 250 MB for each 15,000. Returns its volume and its folder. */
export function writeFileset(site: Site, count: number) {
  const [volume, folder] = [`${site.name}_files`, `default/${site.name}/volumes/files`];
  // Longer than zstd's window, so that it finds no repeats.
  const text = prose(1200 * FILE_SIZE);
  for (let at = 0; at < count; at++) {
    site.write(
      `${folder}/${Math.floor(at / 100)}/${at}.txt`,
      text.subarray((at % 1200) * FILE_SIZE).subarray(0, FILE_SIZE),
    );
  }
  const app = { ...IDLE_SERVICE, network_mode: "none", volumes: [`${volume}:/files`] };
  site.write(`default/${site.name}/compose.yaml`, { services: { app }, volumes: { [volume]: { external: true } } });
  const manifest = { identifier: site.name, contexts: { default: {} } };
  // The Go CLI does not wait for services to come up, and refuses the key that turns our wait off.
  site.write("go.yml", manifest);
  site.write("dockform.yml", { ...manifest, stacks: { [`default/${site.name}`]: { wait: false } } });
  return { volume, folder };
}

export function benchFileset(): Promise<void> {
  return Site.use(async (site) => {
    writeFileset(site, 15_000);
    const works = { go: site.go(`${APPLY} --manifest go.yml`), apply: site.dockform(APPLY), up: site.pulumi(UP) };
    const first = await medians(works, site.wipe);
    compare("Fileset, first `dockform apply`", first.apply, "Go CLI", first.go, 1 / 1.5);
    compare("Fileset, first `pulumi up`", first.up, "Go CLI", first.go, 1);
    for (const [name, work, most] of [
      ["`dockform apply`", works.apply, 250],
      ["`pulumi up`", works.up, 250],
      ["apply of the Go CLI", works.go],
    ] as const) {
      await site.wipe();
      if (work) await memory(`Fileset, first ${name}`, most, work);
    }
  });
}

export function snapshotWorks(site: Site, volume: string) {
  return {
    snapshot: site.dockform(`volume snapshot ${volume} --keep 1`),
    restore: site.dockform(`volume restore ${volume} latest`),
    empty: () =>
      site.shell(`docker ps -q --filter volume=${volume} | xargs -r docker stop
        docker run --rm --network=none -v ${volume}:/v busybox sh -c "rm -rf /v/* /v/.[!.]*"`),
  };
}

export function benchSnapshots(): Promise<void> {
  return Site.use(async (site) => {
    const { volume, folder } = writeFileset(site, 15_000);
    await site.dockform(APPLY)();
    const { snapshot, restore, empty } = snapshotWorks(site, volume);
    const limit = () => site.shell(`tar -C ${folder} -c . | zstd -T0 -3 >limit.tar.zst`);
    const saving = await medians({ limit, snapshot });
    const restoring = await medians({ restore }, empty);
    compare("Snapshot of 250 MB", saving.snapshot, "tar and zstd", saving.limit, 3);
    compare("Restore of 250 MB", restoring.restore, "tar and zstd", saving.limit, 6);
    await memory("Snapshot of 250 MB", 200, snapshot);
    await empty();
    await memory("Restore of 250 MB", 200, restore);
  });
}

export function benchBackups(): Promise<void> {
  return Site.use(async (site) => {
    const { volume } = writeFileset(site, 15_000);
    await site.dockform(APPLY)();
    site.write("backup.env", "RESTIC_PASSWORD=bench");
    const declare = (consistency: string): void => {
      const nightly = {
        repository: `${site.dir}/ours`,
        secrets: "backup.env",
        volumes: [`default/${volume}`],
        consistency,
      };
      site.write("backup.yml", { identifier: site.name, contexts: { default: {} }, backups: { nightly } });
    };
    const restic = (repository: string, args: string) =>
      site.shell(
        `docker run --rm --network=none -e RESTIC_PASSWORD=bench -v "$PWD/${repository}:/r" -v ${volume}:/v:ro dockform-rig-restic -q -r /r ${args}`,
      );
    const backup = site.dockform("backup run nightly --manifest backup.yml");
    await restic("empty", "init");
    const emptyBoth = () => site.shell("rm -rf ours bare; cp -a empty ours; cp -a empty bare");
    declare("live");
    const { bare, ours } = await medians({ bare: () => restic("bare", "backup /v"), ours: backup }, emptyBoth);
    compare("First backup of 250 MB", ours, "bare restic", bare, 1.3 + 2 / bare);

    // The files change after the first copy has read them, at the moment at which the service is stopped.
    const change = "for folder in /files/*/; do set -- $folder*; echo more >>$1; done";
    await site.shell(
      `docker run -d --name ${site.name}-writer --network=none -v ${volume}:/files busybox sh -c 'trap "${change.replaceAll("$", "\\$")}; exit" TERM; sleep 9999 & wait'`,
    );
    declare("stop");
    const held: number[] = [];
    for (let run = 0; run < RUNS; run++) held.push(Number(/held for ([\d.]+) s/.exec((await backup()).stdout)?.[1]));
    compare(
      "Services stopped for a backup, 1% of the files changed",
      held.sort((a, b) => a - b)[RUNS >> 1] as number,
      "the limit",
      3,
      1,
    );
  });
}
