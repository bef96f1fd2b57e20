/**
 * Deploys random projects, and then edits to them, with plain Compose and with us, and compares what happened. Ours
 * go over SSH to the remote host, which cannot see their files, and Compose runs as if on that host.
 * `npm run parity` runs 200 rounds. PARITY_SEED picks others, and PARITY_ROUNDS says how many.
 */
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { CURRENT_COMPOSE, detailsOf, NEEDS_OLD_COMPOSE, OLD_COMPOSE, useDockerConfig } from "../rig/compose";
import { Direct } from "../rig/direct";
import { FIRST_HOST, Project, SECOND_HOST } from "../rig/project";
import { afterEdits, filesOf, firstVersion, randomCase, resolve } from "../rig/random-projects";
import { NEEDS_SSHD, sshServer, until } from "../rig/servers";

const seed = Number(process.env.PARITY_SEED ?? 1);
const rounds = fc
  .sample(randomCase, { seed, numRuns: Number(process.env.PARITY_ROUNDS ?? 5) })
  .map((sample, round) => ({ sample, round, seed, compose: round % 5 === 4 ? "2.20.3" : "current" }));

/** Labels that name the project's place, or that differ on purpose. */
const IGNORED_LABELS = /identifier|marker|config-hash|\.project|replace/;

/** The containers of one side by name, each with what it is made of. Both sides' names read "P". */
async function containersOf(p: Project, side: string) {
  const names = (await p.names("container")).filter((name) => name.startsWith(side) && !name.includes("pre_start"));
  const details = await Promise.all(names.map((name) => detailsOf(p, name)));
  const plain = (value) => {
    const named = details.reduce((text, { Id, Name }) => text.replaceAll(Id, Name), JSON.stringify(value));
    return JSON.parse(named.replaceAll(`${side}§`, "P"));
  };
  return Object.fromEntries(
    details.map(({ Id, Name, State, Config, HostConfig, Mounts }) => {
      // The label of dependencies is as old as the container, and in no fixed order.
      const labels = Object.entries(Config.Labels).map(([key, value]) => [key, value.split(",").sort()]);
      const settings = plain({
        state: State.Status,
        command: Config.Cmd,
        environment: Config.Env.toSorted(),
        labels: Object.fromEntries(labels.filter(([key]) => !IGNORED_LABELS.test(key))),
        joined: [HostConfig.NetworkMode, HostConfig.PidMode, HostConfig.VolumesFrom],
        mounts: Mounts.map(
          (mount) =>
            `${
              mount.Name ??
              mount.Source.split(side)
                .pop()
                .replace(/^[^/]*/, "")
            }:${mount.Destination}:${mount.RW}`,
        ).sort(),
      });
      const service = Config.Labels["com.docker.compose.service"];
      return [plain(Name.slice(1)), { id: Id, service, started: State.StartedAt, settings }];
    }),
  );
}

/** Runs one side's deploy, and returns its containers, what happened to each, and the events in their order. */
async function observe(p: Project, side: string, services, deploy: () => Promise<unknown>) {
  const before = await containersOf(p, side);
  await deploy();
  const jobs = services.filter(({ kind }) => kind === "job").map(({ name }) => name);
  let after = {};
  await until(async () => {
    after = await containersOf(p, side);
    return Object.values(after).every(
      ({ service, settings }) => !jobs.includes(service) || settings.state === "exited",
    );
  });
  const running = Object.entries(after).filter(
    ([, { service, settings }]) => service !== "always" && settings.state === "running",
  );
  const read =
    "until [ -e /ready ]; do sleep 0.1; done; exec 2>/dev/null; cat /config /secret; cd /m && ls data/$0-*; find app.conf site ! -type d | sort | xargs grep -H .; true";
  await Promise.all(
    running.map(
      async ([, each]) => (each.settings.files = await p.docker("exec", each.id, "sh", "-c", read, each.service)),
    ),
  );
  for (const [name, each] of Object.entries(after)) {
    const old = before[name];
    each.effect = !old
      ? "created"
      : old.id !== each.id
        ? "recreated"
        : old.started !== each.started
          ? "restarted"
          : "none";
  }
  const events = (await p.inVolume(`${side}§-log`, "touch events; cat events; : >events")).split("\n");
  return { before, after, events };
}

/** For each service that started, whether all that it depends on, directly or through others, came first. */
function orderOf({ after, events }, services, compared) {
  const facts = [];
  const startsOf = (name) =>
    Object.values(after)
      .filter(({ service, effect }) => service === name && effect !== "none")
      .map(({ started }) => Date.parse(started));
  const active = new Map(services.filter((each) => each.active).map((each) => [each.name, each]));
  for (const name of compared.filter((each) => startsOf(each).length > 0)) {
    const reached = new Set([name]);
    for (const from of reached) {
      for (const [other, { condition }] of active.get(from)?.needs ?? []) {
        if (!active.has(other)) continue;
        reached.add(other);
        if (!compared.includes(other) || startsOf(other).length === 0) continue;
        facts.push(`${other} started before ${name}: ${Math.max(...startsOf(other)) <= Math.min(...startsOf(name))}`);
        const isReady = events.lastIndexOf(`ready ${other}`) < events.indexOf(`start ${name}`);
        if (condition !== "service_started") facts.push(`${other} was ready before ${name}: ${isReady}`);
      }
    }
  }
  return facts;
}

/** Fails on any difference but those in the manual's table. */
function compare(ours, theirs, services, { isOld, edited }) {
  // An old Compose recreates more containers than we do, which renews their label of dependencies.
  const comparable = (each) =>
    isOld ? { ...each, labels: { ...each.labels, "com.docker.compose.depends_on": [] } } : each;
  const settings = ({ after }) =>
    Object.fromEntries(Object.entries(after).map(([name, each]) => [name, comparable(each.settings)]));
  expect(settings(ours)).toEqual(settings(theirs));

  const effectOf = ({ after }, name) => after[`P-${name}-1`]?.effect;
  const isNew = (name) => ["created", "recreated"].includes(effectOf(ours, name));
  const isAwaited = (job) =>
    services.some(
      ({ name, needs, active }) =>
        active && isNew(name) && needs.get(job)?.condition === "service_completed_successfully",
    );
  // Compose overlooks an edit to a mounted file, and so restarts nothing that follows the service either.
  const seesEdit = ({ active, binds }) => active && binds.some((kind) => edited.includes(kind));
  const restarted = new Set(services.filter(seesEdit).map(({ name }) => name));
  for (const name of restarted) expect([name, effectOf(ours, name)]).not.toEqual([name, "none"]);
  for (const { name, needs, joins } of services)
    if ([...needs].some(([other, { restart }]) => restart && restarted.has(other)) || (joins && restarted.has("s0")))
      restarted.add(name);
  const differsOnPurpose = ({ name, kind, joins, needs }) =>
    (restarted.has(name) && !isNew(name)) ||
    // An old Compose recreates a service whose dependency is recreated.
    (isOld &&
      [...needs.keys()].some((other) => effectOf(theirs, other) === "recreated") &&
      effectOf(theirs, name) === "recreated" &&
      !isNew(name)) ||
    // Compose runs every finished job again, and leaves a container in the namespace that its owner has left.
    (kind === "job" && effectOf(theirs, name) === "restarted" && !isAwaited(name)) ||
    (["network_mode", "pid"].includes(joins) && effectOf(theirs, "s0") === "restarted");
  const compared = services.filter((each) => each.active && !differsOnPurpose(each)).map(({ name }) => name);

  const effects = ({ after }) =>
    Object.entries(after)
      .filter(([, { service }]) => compared.includes(service))
      .map(([name, { effect }]) => `${name} ${effect}`);
  const starts = ({ events }) =>
    events.filter((event) => /start /.test(event) && compared.includes(event.split(" ")[1])).sort();
  expect(effects(ours)).toEqual(effects(theirs));
  expect(starts(ours)).toEqual(starts(theirs));
  expect(orderOf(ours, services, compared)).toEqual(orderOf(theirs, services, compared));
}

/** Plain Compose runs as if on the server, so the server gets the mounted files at the same path, as from git. */
async function copyToServer(p: Project, folder: string) {
  if (!SECOND_HOST) return;
  const unpack = "rm -rf /to/site/*; tar -xC /to --overwrite";
  const script = `tar -cC ${folder} app.conf site | docker run -i --rm --network=none -v "$PWD/${folder}:/to" busybox sh -ec '${unpack}'`;
  await p.run("sh", ["-c", script]);
}

test.for(rounds)("round $round of seed $seed, on Compose $compose", async ({ sample, compose }, { skip }) => {
  const isOld = compose !== "current";
  if (isOld && NEEDS_OLD_COMPOSE) skip(NEEDS_OLD_COMPOSE);
  const p = new Project({}, SECOND_HOST || FIRST_HOST);
  if (!NEEDS_SSHD) await (await sshServer(p, p.host)).start();
  vi.stubEnv("PATH", p.env.PATH ?? process.env.PATH);
  useDockerConfig(p, isOld ? OLD_COMPOSE : CURRENT_COMPOSE);
  const direct = new Direct(p);
  onTestFinished(async () => void (await p.onHost("rm -rf t§ .dockform-t§")));
  for (const side of ["ours", "theirs"]) await p.docker("volume", "create", `${side}§-log`);

  const deployBoth = async (project) => {
    const services = resolve(project, { hooks: !isOld });
    const profiles = project.profile ? ["extra"] : [];
    const write = (folder, files) =>
      p.write(Object.fromEntries(Object.entries(files).map(([name, text]) => [`${folder}/${name}`, text])));
    write("default/ours§", filesOf(services, project));
    write("theirs§", filesOf(services, project, true));
    p.manifest(NEEDS_SSHD ? {} : { host: "ssh://box" }, { stacks: { "default/ours§": { wait: false, profiles } } });

    const plainCompose = async () => {
      // Compose leaves the containers of a profile that was switched off.
      const off = services
        .filter(({ active }) => !active)
        .flatMap(({ name }) => [1, 2].map((n) => `theirs§-${name}-${n}`));
      if (off.length > 0) await p.docker("rm", "--force", ...off);
      const flags = profiles.map((name) => `--profile=${name}`);
      await copyToServer(p, "theirs§");
      await p.docker("compose", "--project-directory=theirs§", ...flags, "up", "--detach", "--remove-orphans");
    };
    const [ours, theirs] = await Promise.all([
      observe(p, "ours", services, direct.up),
      observe(p, "theirs", services, plainCompose),
    ]);
    compare(ours, theirs, services, { isOld, edited: ["file", "folder"].filter((kind) => project.values[kind] > 1) });
    // Only the daemon's event log shows that a job which nothing awaits has finished, and other tests fill that log.
    const jobs = services.filter(({ kind }) => kind === "job").map(({ name }) => `start ${name}:`);
    expect((await direct.preview()).filter((line) => !jobs.some((job) => line.includes(job)))).toEqual([]);
  };

  const first = firstVersion(sample);
  const { project, accidents } = afterEdits(first, sample.edits);
  await deployBoth(first);
  for (const { command, service } of accidents) {
    await p.run("docker", [...command, `ours§-${service}-1`, `theirs§-${service}-1`], { code: null });
  }
  await deployBoth(project);
});
