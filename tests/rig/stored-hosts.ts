/**
 * Brings back a fixture that holds whole hosts. Beside the project and its `state.json`, each host has a folder in `hosts/`:
 * `host.json` is what its daemon reported, and `files/` has its volumes and its folder of mirrors.
 */
import { cpSync, globSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { sha256 } from "../../provider/system/digest";
import { REPO } from "./examples.mts";
import { clientOf, Project, SECOND_HOST } from "./project";

export const FIXTURES = join(REPO, "tests/fixtures");

export async function daemonId(host: string) {
  const { ID, Name, DockerRootDir } = await clientOf(host).info();
  return sha256(JSON.stringify([ID, Name, DockerRootDir])).slice(0, 16);
}

/** `hosts` has the daemon for each of the fixture's hosts. */
export async function loadFixture(name: string, hosts: Record<string, string> = { server: SECOND_HOST }) {
  // Its names are fixed, and so is its folder, whose path is in digests. So only one test file may use it.
  const dir = "/tmp/dockform-format3";
  const remove = () => rmSync(dir, { recursive: true, force: true });
  remove();
  onTestFinished(remove);
  const p = Object.assign(new Project({}, Object.values(hosts)[0]), { suffix: "-format3", dir });
  onTestFinished(async () => void (await p.onHost("rm -rf *§ .dockform-*§")));
  cpSync(join(FIXTURES, name), p.dir, { recursive: true });
  symlinkSync(join(REPO, "node_modules"), p.path("node_modules"));
  const stored = Object.entries(hosts).map(([label, host]) => ({
    host,
    files: p.path(`hosts/${label}/files`),
    ...JSON.parse(readFileSync(p.path(`hosts/${label}/host.json`), "utf8")),
  }));

  const newIds = new Map();
  for (const each of stored) await createObjects(each, newIds);
  for (const path of globSync(["state.json", "hosts/*/files/volumes/dockform-record-*/**/*.{json,copy}"], {
    cwd: p.dir,
  }))
    writeFileSync(p.path(path), withNewIds(readFileSync(p.path(path), "utf8"), newIds));
  for (const each of stored) await fillAndStart(p, each, newIds);
  return p;
}

function withNewIds(text, newIds) {
  return [...newIds].reduce((result, [old, id]) => result.replaceAll(old, id), text);
}

async function createObjects({ host, daemon, busybox, networks, volumes, containers }, newIds) {
  const docker = clientOf(host);
  newIds.set(daemon, await daemonId(host)).set(busybox, (await docker.getImage("busybox").inspect()).Id);
  for (const { Id, ...network } of networks) newIds.set(Id, (await docker.createNetwork(network)).id);
  for (const volume of volumes) await docker.createVolume(volume);
  for (const { Id, options } of containers)
    newIds.set(Id, (await docker.createContainer(JSON.parse(withNewIds(JSON.stringify(options), newIds)))).id);
}

async function fillAndStart(p, { host, files, volumes, containers }, newIds) {
  const mounts = [...volumes.map(({ Name }) => `${Name}:/volumes/${Name}`), "/var/lib/dockform:/mirrors"];
  const pack = 'tar -c --owner=0 --group=0 --mode=u=rwX,go=rX -C "$0" .';
  const unpack = `docker -H "$1" run -i --rm --network=none -v ${mounts.join(" -v ")} busybox tar -x`;
  await p.run("sh", ["-c", `${pack} | ${unpack}`, files, host]);
  for (const { Id, running } of containers) if (running) await clientOf(host).getContainer(newIds.get(Id)).start();
}
