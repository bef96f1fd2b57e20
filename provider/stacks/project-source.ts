import { Project } from "../compose/project";
import { type Rendering, render } from "../compose/render";
import type { Inventory } from "../docker/inventory";
import { isOurs } from "../docker/labels";
import type { Host } from "../host/host";
import { DockformError } from "../system/errors";
import { type DesiredStack, fingerprintOf } from "./summary";

/** Opens a stack's Compose project on a host. The stack is rendered when that is first needed, and only once. */
export class ProjectSource {
  private rendering?: Promise<Rendering>;

  constructor(
    private readonly host: Host,
    private readonly stack: DesiredStack,
  ) {}

  /** `renewed` names the networks that are created anew. */
  async open({ networks }: Inventory, renewed: string[] = []): Promise<Project> {
    const { source, variables, summary } = this.stack;
    const { daemon, identifier } = this.host;
    this.rendering ??= render(source, { ...process.env, ...variables });
    const rendering = await this.rendering;
    if (fingerprintOf(rendering) !== summary.fingerprint) {
      throw new DockformError("other", "its files or variables changed while this run was under way. Run it again.");
    }
    const labelsNetwork = (name: string): boolean => {
      const live = networks.get(name);
      return !live || renewed.includes(name) || isOurs(live, identifier);
    };
    return new Project(daemon, source, rendering, { identifier, labelsNetwork });
  }
}
