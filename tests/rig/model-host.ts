/** A host in memory, for testing the planner without a daemon. `apply` does only what a plan says. */

import { permissionDigests } from "../../provider/filesets/permissions";
import { networkEntry } from "../../provider/networks/plan";
import { planHost } from "../../provider/plan/plan-host";
import { deployed } from "../../provider/stacks/entry";
import { summarise } from "../../provider/stacks/summary";
import { sha256 } from "../../provider/system/digest";
import { volumeEntry } from "../../provider/volumes/plan";

export const OURS = { "io.dockform.identifier": "shop" };

/** The desired host for stacks given as `{ name: services }`, volumes as `{ name: files }`, and networks as specs. */
export function desiredHost(
  { stacks = {}, volumes = {}, networks = [], rollback = true, keepImages = 2 },
  settings = {},
) {
  const filesets = Object.entries(volumes).flatMap(([volume, content]) => {
    const files = Object.entries(content).map(([path, text]) => ({ path, size: 1, sha256: sha256(text), mode: 0o644 }));
    const spec = { key: `prod/${volume}`, volume, content, exclude: [], targetPath: "/", cold: false, onDrift: "keep" };
    return files.length > 0 ? [{ key: spec.key, volume, desired: { spec, files, restart: "attached" } }] : [];
  });
  const shared = Object.fromEntries(Object.keys(volumes).map((name) => [name, { name, external: true }]));
  const outlines = Object.entries(stacks).map(([name, services]) => {
    const summary = summarise(
      { document: { name, services, volumes: shared }, contentValues: {}, longerSecrets: [] },
      [],
    );
    const desired = { context: "prod", key: `prod/${name}`, discovered: true, summary, wait: 0, rollback, keepImages };
    return {
      key: desired.key,
      project: name,
      selected: true,
      volumes: summary.volumes,
      networks: [],
      after: [],
      filesets: [],
      desired,
    };
  });
  const volumeSpecs = Object.keys(volumes).map((name) => ({ name, keep: false, finalSnapshot: true }));
  const byName = (specs) => Object.fromEntries(specs.map((spec) => [spec.name, spec]));
  const context = {
    name: "prod",
    connection: { context: "prod" },
    whole: true,
    volumeSpecs,
    networkSpecs: networks,
    filesets,
    stacks: outlines,
    backups: [],
    snapshots: {},
  };
  const contexts = [{ ...context, volumes: byName(volumeSpecs), networks: byName(networks) }];
  return { identifier: "shop", partial: false, contexts, ...settings };
}

export class ModelHost {
  containers = [];
  networks = new Map();
  volumes = new Map();
  contents = new Map();
  entries = new Map();
  images = new Map();
  private made = 0;

  plan(desired) {
    return planHost(desired, this.observe());
  }

  observe() {
    const { containers, networks, volumes, contents, entries, images } = structuredClone({ ...this });
    const record = {
      get: (kind, name) => entries.get(`${kind}/${name}`),
      all: (kind) =>
        [...entries]
          .filter(([key]) => key.startsWith(`${kind}/`))
          .map(([key, value]) => [key.slice(kind.length + 1), value]),
    };
    const inventory = { containers, networks, volumes, images };
    return {
      inventory,
      record,
      contents,
      unmountable: new Map(),
      folders: new Map(),
      dataFolders: new Map(),
      repositories: new Map(),
      leftData: new Map(),
      evidence: new Map(),
      holdings: new Map(),
      archives: new Map(),
    };
  }

  addContainer(name, labels, more = {}) {
    const defaults = {
      state: "running",
      ports: [],
      volumes: [],
      writableVolumes: [],
      binds: [],
      boundPaths: [],
      storage: {},
      networks: {},
      addresses: {},
      oneOff: false,
    };
    this.containers.push({ id: `id${this.made++}`, name, labels, ...defaults, ...more });
  }

  addNetwork(name, labels, internal = false) {
    const settings = { driver: "bridge", options: {}, internal, attachable: false, ipv6: false, ipam: {} };
    this.networks.set(name, { id: `id${this.made++}`, name, labels, ...settings });
  }

  apply(plan) {
    for (const { spec, verb } of plan.volumes.values()) {
      if (verb === "create")
        this.volumes.set(spec.name, { name: spec.name, labels: OURS, driver: "local", options: {} });
      if (verb !== "use") this.entries.set(`volumes/${spec.name}`, volumeEntry(spec, "prod"));
    }
    for (const { spec, verb } of plan.networks.values()) {
      if (verb === "create" || verb === "recreate") this.addNetwork(spec.name, OURS, spec.internal);
      if (verb !== "use") this.entries.set(`networks/${spec.name}`, networkEntry(spec, "prod"));
    }
    for (const { desired, changes } of plan.filesets.values()) if (changes.length > 0) this.sync(desired);
    for (const part of plan.stacks.values()) this.deploy(part);
    const { containers, networks, volumes } = plan.orphans.removal;
    this.remove(containers);
    for (const { name } of networks) this.networks.delete(name);
    for (const { name } of volumes) for (const store of [this.volumes, this.contents]) store.delete(name);
  }

  private sync({ spec, files }) {
    const stat = (type) => ({ type, mode: 0o644, uid: 0, gid: 0, size: 1, changed: "" });
    const stats = new Map([["", stat("folder")], ...files.map(({ path }) => [path, stat("file")])]);
    this.contents.set(spec.volume, {
      index: files,
      stats,
      edited: new Set(),
      accounts: { users: new Map(), groups: new Map() },
    });
    this.entries.set(`filesets/${spec.volume}`, { ...permissionDigests(spec, files), edited: [], inFlight: [] });
  }

  private deploy({ desired: { summary, key }, plan }) {
    const { project } = summary;
    const replicas = (service) =>
      this.containers.filter((each) => each.project === project && each.service === service);
    this.remove([...plan.dropped, ...plan.surplus, ...plan.leftovers]);
    for (const { service, verb } of plan.steps.filter((step) => step.verb !== "wait for")) {
      const { claims, volumes, role } = summary.services.find(({ name }) => name === service);
      if (verb === "recreate") this.remove(replicas(service));
      for (const [index, name] of claims.names.entries()) {
        if (replicas(service).some((replica) => replica.name === name)) continue;
        const ports = claims.ports.map(({ port, protocol }) => ({ published: port, protocol, hostIp: "0.0.0.0" }));
        const labels = { ...OURS, "com.docker.compose.container-number": String(index + 1) };
        this.addContainer(name, labels, { project, service, ports, volumes, writableVolumes: volumes });
      }
      const outcome = role === "job" ? { state: "exited", exitCode: 0 } : { state: "running", exitCode: undefined };
      for (const replica of replicas(service)) Object.assign(replica, outcome);
    }
    const own = this.containers.filter((each) => each.project === project);
    const entry = { salt: "salt", context: "prod", key, discovered: true };
    this.entries.set(`stacks/${project}`, deployed(entry, summary, own, new Set(plan.finished)));
  }

  private remove(containers) {
    this.containers = this.containers.filter(({ id }) => !containers.some((each) => each.id === id));
  }
}
