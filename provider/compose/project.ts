import { devNull } from "node:os";
import type { Host } from "../docker/host";
import type { Container, Inventory } from "../docker/inventory";
import { IDENTIFIER, isOurs } from "../docker/labels";
import { DockformError } from "../errors";
import type { Environment } from "../system/programs";
import { runCompose } from "./binary";
import type { ComposeDocument } from "./document";
import { complaintsOf, type Rendering } from "./render";

/** The rendered document has had all that these select; they could only make `up` do more than was planned. */
const SELECTING = ["COMPOSE_FILE", "COMPOSE_ENV_FILES", "COMPOSE_PROFILES", "COMPOSE_REMOVE_ORPHANS"];

/** A rendered stack on a host: runs Compose with the labelled document on its input. */
export class Project {
  private readonly input: string;
  private readonly environment: Environment;

  constructor(
    private readonly host: Host,
    private readonly root: string,
    private readonly rendering: Rendering,
    inventory: Inventory,
  ) {
    const { document, environment } = rendering;
    this.input = JSON.stringify(labelled(document, host.identifier, inventory));
    const contents = [...Object.values(document.configs ?? {}), ...Object.values(document.secrets ?? {})];
    const needed = contents.flatMap((content) => content.environment ?? []);
    this.environment = {
      ...process.env,
      ...Object.fromEntries(needed.map((name) => [name, environment[name]])),
      ...Object.fromEntries(SELECTING.map((name) => [name, undefined])),
      ...host.daemon.environment,
      ...(host.daemon.narrow && { COMPOSE_PARALLEL_LIMIT: "2" }),
      COMPOSE_IGNORE_ORPHANS: "true",
    };
  }

  async build(services: string[]): Promise<void> {
    await this.run(["build", "--", ...services]);
  }

  async pull(services: string[]): Promise<void> {
    await this.run(["pull", "--", ...services]);
  }

  /** Acts on these services alone, so that nothing happens that the plan did not show. */
  async up(flags: string[], services: string[]): Promise<void> {
    await this.run(["up", "--detach", "--no-deps", ...flags, "--", ...services]);
  }

  /**
   * The services, of those given, that Compose would recreate. `config --hash` cannot tell: the label of a service
   * that joins another's container holds a different hash.
   */
  async outdated(services: string[], containers: Container[]): Promise<Set<string>> {
    const flags = ["--no-start", "--no-deps", "--no-build", "--pull=never"];
    const report = await this.run(["--dry-run", "up", ...flags, "--", ...services]);
    const names = new Set([...report.matchAll(/Container (\S+)\s+Recreate/g)].map((match) => match[1]));
    return new Set(containers.filter(({ name }) => names.has(name)).flatMap(({ service }) => service ?? []));
  }

  private async run(args: string[]): Promise<string> {
    const project = [`--project-name=${this.rendering.document.name}`, `--project-directory=${this.root}`];
    const common = ["--file=-", `--env-file=${devNull}`, "--profile=*", "--ansi=never", "--progress=plain"];
    const result = await runCompose([...project, ...common, ...args], {
      cwd: this.root,
      env: this.environment,
      input: this.input,
      signal: this.host.daemon.signal,
    });
    const output = `${result.stdout}\n${result.stderr}`;
    if (!result.ok) throw new DockformError("tool", `Compose failed: ${complaintsOf(output)}`);
    return output;
  }
}

/**
 * Adds exactly one label to each service, as the Go CLI does, so that Compose's hashes match on a takeover. A network
 * that exists without the label stays without it: Compose would recreate it otherwise.
 */
function labelled(document: ComposeDocument, identifier: string, inventory: Inventory): ComposeDocument {
  const copy = structuredClone(document);
  const networks = Object.values(copy.networks ?? {}).filter(({ name, external }) => {
    const live = inventory.networks.get(name);
    return !external && (!live || isOurs(live, identifier));
  });
  for (const each of [...Object.values(copy.services ?? {}), ...networks]) {
    each.labels = { ...each.labels, [IDENTIFIER]: identifier };
  }
  return copy;
}
