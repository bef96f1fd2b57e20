/** What a program can read of a stack. What the Compose document settles is known in a preview that deploys it. */

import * as pulumi from "@pulumi/pulumi";
import { inputError, maskName } from "../../provider/basics";
import { unknownOutput } from "../../provider/component";
import { isFixedPort, literally } from "../../provider/projects";
import type { RenderedCompose } from "../compose-types";
import { isStackPending } from "../desired/scope";
import type { DockformService, DockformStack, DockformVolume } from "../handles";
import type { StackModel } from "../manifest/model";
import { likelyProject } from "../manifest/stacks";
import { type Child, forUser } from "./child";
import type { Node } from "./graph";
import type { ManifestInputs } from "./inputs";

type Services = Record<string, DockformService>;

/** Its other members are hidden, since a program that exports the handle would put them into the state. */
export class StackHandle implements DockformStack {
  readonly projectName: pulumi.Output<string>;
  readonly services: pulumi.Output<Services>;
  readonly #node: Promise<Node>;
  readonly #model: StackModel;
  readonly #inputs: ManifestInputs;
  readonly #folderAt: (path: string) => DockformVolume;

  constructor(
    readonly resource: Child,
    node: Promise<Node>,
    model: StackModel,
    inputs: ManifestInputs,
    folderAt: (path: string) => DockformVolume,
  ) {
    [this.#node, this.#model, this.#inputs, this.#folderAt] = [node, model, inputs, folderAt];
    this.projectName = this.#fromNode(({ project = likelyProject(model) }) =>
      maskName(project) === project ? project : pulumi.secret(project),
    );
    this.services = resource.services.apply((plain) =>
      // The engine marks the other output as a secret also where it is missing.
      plain === null ? resource.secretServices : (plain ?? {}),
    ) as pulumi.Output<Services>;
  }

  port(service: string, target: number, protocol: "tcp" | "udp" | "sctp" = "tcp"): pulumi.Output<number> {
    const isWanted = (port: { target?: number; protocol?: string }): boolean =>
      port.target === target && (port.protocol ?? "tcp") === protocol;
    const picked = (services: Services): number => {
      const port = services[service]?.ports.find(isWanted);
      if (port) return port.published;
      const problem = `no running service "${service}" publishes its port ${target}/${protocol}`;
      throw forUser(inputError(`${this.#model.key}: ${problem}`));
    };
    return this.#fromNode(({ document }) => {
      const port = document?.services?.[service]?.ports?.find(isWanted);
      if (!port || !isFixedPort(port)) return this.services.apply(picked);
      return this.#fixedPort(service, port.published);
    });
  }

  /** All that is published, by keys such as `web:80` and `dns:53/udp`. A preview knows them if all are fixed. */
  ports(): pulumi.Output<Record<string, number>> {
    const keyOf = (service: string, { target, protocol = "tcp" }: { target?: number; protocol?: string }): string =>
      `${service}:${target}${protocol === "tcp" ? "" : `/${protocol}`}`;
    const seen = (services: Services): [string, number][] =>
      Object.entries(services).flatMap(([name, { ports }]) =>
        ports.map((port): [string, number] => [keyOf(name, port), port.published]),
      );
    return this.#fromNode(({ document }) => {
      const declared = Object.entries(document?.services ?? {}).flatMap(([name, { ports = [] }]) =>
        ports.map((port) => ({ name, port })),
      );
      const fixed = declared
        .filter(({ port }) => isFixedPort(port))
        .map(({ name, port }): [string, pulumi.Input<number>] => [
          keyOf(name, port),
          this.#fixedPort(name, port.published),
        ]);
      const isSettled = document && fixed.length === declared.length && !this.#isPending();
      // Of two with one key the first counts, as it does for `port`.
      const all = (others: [string, number][]): pulumi.Output<Record<string, number>> =>
        pulumi.output(Object.fromEntries([...fixed, ...others].reverse()));
      return isSettled ? all([]) : this.services.apply((services) => all(seen(services)));
    });
  }

  folder(path: string): DockformVolume {
    return this.#folderAt(path);
  }

  composeDocument(): pulumi.Output<RenderedCompose> {
    return this.documentIfRendered().apply((document) => {
      if (document) return document;
      throw forUser(inputError(`${this.#model.key}: the deployment leaves it out, so it is not rendered`));
    });
  }

  documentIfRendered(): pulumi.Output<RenderedCompose | undefined> {
    return this.#fromNode(({ document }) => {
      if (this.#isPending()) return unknownOutput();
      return document && pulumi.secret(literally(document) as RenderedCompose);
    });
  }

  #isPending(): boolean {
    return isStackPending(this.#model, this.#inputs) || this.#inputs.isPending(["sops"]);
  }

  #fixedPort(service: string, published: unknown): pulumi.Input<number> {
    const fixed = String(published);
    const isSecret =
      maskName(fixed) !== fixed || this.#inputs.isSecret([...this.#model.at, "compose", "services", service, "ports"]);
    return isSecret ? pulumi.secret(Number(fixed)) : Number(fixed);
  }

  /** Its users wait for the stack. */
  #fromNode<T>(read: (node: Node) => pulumi.Input<T>): pulumi.Output<T> {
    return this.resource.urn.apply(() => this.#node).apply(read) as pulumi.Output<T>;
  }
}
