import { Project } from "../compose/project";
import { type Rendering, render } from "../compose/render";
import type { RenderedStack } from "../compose/resolved";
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
    readonly stack: DesiredStack,
  ) {}

  async render(): Promise<RenderedStack> {
    const { source, variables, summary } = this.stack;
    this.rendering ??= render(source, { ...process.env, ...variables });
    const rendering = await this.rendering;
    if (fingerprintOf(rendering) !== summary.fingerprint) {
      throw new DockformError("other", "its files or variables changed while this run was under way. Run it again.");
    }
    return { source, rendering };
  }

  /** `renewed` names the networks that are created anew. */
  async open({ networks }: Inventory, renewed: string[] = []): Promise<Project> {
    const { daemon, identifier } = this.host;
    const { source, rendering } = await this.render();
    const labelsNetwork = (name: string): boolean => {
      const live = networks.get(name);
      return !live || renewed.includes(name) || isOurs(live, identifier);
    };
    return new Project(daemon, source, rendering, { identifier, labelsNetwork });
  }
}
