/** A stack on a daemon: has Compose create and start its services, from the stack's own files. */

import type { Daemon } from "../docker/daemon";
import { type Container, isCopyOnNewerImage } from "../docker/inventory";
import { CONFIG_HASH, IDENTIFIER } from "../docker/labels";
import type { Outcome } from "../system/programs";
import type { StackSource } from "../system/specs";
import { composeVersion, isOlder } from "./binary";
import { type CopiedFile, copiedFilesOf } from "./copied-files";
import type { Service } from "./document";
import { runOnStack } from "./invocation";
import { formatOverlay, type Overrides, overridesOf } from "./overrides";
import { succeeded } from "./rejection";
import type { Rendering } from "./render";
import { settingsFor } from "./resolved";

/** Images are fetched before anything stops, so `up` must not do that again. */
const UP = ["up", "--no-build", "--pull=missing"];

/** Before this version, a later file replaces a network's whole definition, and resets a service's `scale`. */
const MERGES_PROPERLY = "2.24.0";

export interface Labelling {
  identifier: string;
  /** Whether a network gets the label. One that exists without it stays without it, or Compose would recreate it. */
  labelsNetwork(name: string): boolean;
}

interface RunSettings {
  source?: StackSource;
  additions?: Record<string, Service>;
}

export class Project {
  private readonly overrides: Overrides;

  constructor(
    private readonly daemon: Daemon,
    private readonly source: StackSource,
    private readonly rendering: Rendering,
    private readonly labelling: Labelling,
  ) {
    this.overrides = overridesOf(rendering.written, rendering.document);
  }

  /** Creates the containers that these services lack, and starts none. */
  async create(services: string[]): Promise<void> {
    succeeded(await this.run([...UP, "--no-start", "--no-recreate", "--", ...services]));
  }

  /** Creates containers until the service has this many, and starts none. */
  async scaleUp(service: string, replicas: number): Promise<void> {
    succeeded(await this.run([...UP, "--no-start", "--no-recreate", `--scale=${service}=${replicas}`, "--", service]));
  }

  copiedFiles(service: string): CopiedFile[] {
    return copiedFilesOf(this.rendering.document.services?.[service] ?? {}, this.rendering);
  }

  /** Replaces the containers of these services, and starts none. It may also replace a dependency that it finds outdated. */
  async recreate(services: string[]): Promise<void> {
    succeeded(await this.run([...UP, "--no-start", "--force-recreate", "--", ...services]));
  }

  /**
   * Replaces one service's containers and no others. Compose then leaves the service's dependencies out of its label,
   * and older versions cannot find the containers that it joins, so `joined` gives those by ID.
   */
  async recreateAlone(service: string, joined: Pick<Service, "network_mode" | "ipc" | "pid">): Promise<void> {
    const args = [...UP, "--no-start", "--force-recreate", "--no-deps", "--", service];
    succeeded(await this.run(args, { additions: { [service]: joined } }));
  }

  /** Starts one service's stopped containers, with its hooks and its copied files. Says false if there is no need. */
  async start(service: string): Promise<boolean> {
    // Those versions have no hooks, copy files in at creation, and lose a joined service under `--no-deps`.
    if (isOlder(await composeVersion(), MERGES_PROPERLY)) return false;
    succeeded(await this.run([...UP, "--detach", "--no-recreate", "--no-deps", "--", service]));
    return true;
  }

  /** Those of the containers that `recreate` would replace, were it given these services. */
  async wouldRecreate(services: string[], containers: Container[]): Promise<Container[]> {
    const names = await this.dryRun(["--force-recreate", "--", ...services]);
    return names ? containers.filter(({ name }) => names.has(name)) : this.withOtherHashes(containers);
  }

  /**
   * Those of the containers that were made from other settings. The Go CLI deploys the rendered document, whose hashes
   * may differ from those of the files, so a container that matches either form is current.
   */
  async outdated(containers: Container[]): Promise<Container[]> {
    const byFiles = await this.outdatedBy(this.source, containers);
    return byFiles.length > 0 ? this.outdatedBy(this.asOneDocument(), byFiles) : [];
  }

  /** Compose would recreate an updater's copy for its label alone, so the hash judges that one. */
  private async outdatedBy(source: StackSource, containers: Container[]): Promise<Container[]> {
    const names = await this.dryRun(["--", ...new Set(containers.flatMap(({ service }) => service ?? []))], source);
    const suspects = containers.filter(({ name }) => names?.has(name) ?? true);
    const inDoubt = names ? suspects.filter(isCopyOnNewerImage) : suspects;
    const differing = inDoubt.length > 0 ? await this.withOtherHashes(inDoubt, source) : [];
    return suspects.filter((each) => !inDoubt.includes(each) || differing.includes(each));
  }

  /**
   * The second best to a dry run, which fails while a network is missing, and on old versions for a secret. A container
   * that has joined another never matches, since its hash covers the other's ID.
   */
  private async withOtherHashes(containers: Container[], source?: StackSource): Promise<Container[]> {
    const lines = succeeded(await this.run(["config", "--hash=*"], { source })).stdout.split("\n");
    return containers.filter(({ service, labels }) => !lines.includes(`${service} ${labels[CONFIG_HASH]}`));
  }

  /** The names of the containers that `up` would recreate. Undefined if Compose cannot tell. */
  private async dryRun(args: string[], source?: StackSource): Promise<Set<string> | undefined> {
    // Even a dry run would start the programs behind providers and models.
    if (Object.values(this.rendering.document.services ?? {}).some(({ provider, models }) => provider || models)) {
      return undefined;
    }
    const flags = ["--dry-run", "up", "--no-start", "--no-build", "--pull=never"];
    const { ok, stdout, stderr } = await this.run([...flags, ...args], { source });
    const recreated = `${stdout}\n${stderr}`.matchAll(/Container (\S+)\s+Recreate/g);
    return ok ? new Set([...recreated].map(([, name]) => name as string)) : undefined;
  }

  /** The rendered document with our label, as the only file. */
  private asOneDocument(): StackSource {
    const { jobs: _jobs, ...document } = structuredClone(this.rendering.document);
    for (const service of Object.values(document.services ?? {})) {
      service.labels = { ...service.labels, [IDENTIFIER]: this.labelling.identifier };
    }
    return { ...this.source, files: [], compose: document };
  }

  private async run(args: string[], options: RunSettings = {}): Promise<Outcome> {
    const { daemon } = this;
    const { source = this.source, additions } = options;
    return runOnStack(source, ["--ansi=never", "--progress=plain", ...args], {
      overlay: source === this.source ? formatOverlay(await this.overlay(additions)) : undefined,
      dockerFlags: daemon.flags,
      signal: daemon.signal,
      isLong: !args.includes("--dry-run") && args[0] !== "config",
      env: this.rendering.environment,
      settings: { ...this.overrides.variables, ...settingsFor(daemon) },
    });
  }

  /** Exactly one label on each service, as the Go CLI adds, so that Compose's hashes match on a takeover. */
  private async overlay(additions: Record<string, Service> = {}): Promise<object> {
    const { identifier, labelsNetwork } = this.labelling;
    const { services = {}, networks = {} } = this.rendering.document;
    const { document: changed } = this.overrides;
    const labels = { [IDENTIFIER]: identifier };
    const repeats = isOlder(await composeVersion(), MERGES_PROPERLY);

    const labelledServices = Object.entries(services).map(([name, { deploy }]) => {
      const repeated = repeats && deploy?.replicas !== undefined ? { deploy: { replicas: deploy.replicas } } : {};
      return [name, { ...repeated, ...changed.services?.[name], ...additions[name], labels }];
    });
    const labelledNetworks = Object.entries(networks)
      .filter(([, { name, external }]) => !external && labelsNetwork(name))
      .map(([key, network]) => [key, repeats ? { ...network, labels: { ...network.labels, ...labels } } : { labels }]);
    return {
      ...changed,
      services: Object.fromEntries(labelledServices),
      networks: Object.fromEntries(labelledNetworks),
    };
  }
}
