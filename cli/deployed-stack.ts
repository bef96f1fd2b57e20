/** Finds a stack's containers on its host, for the commands that look into them. */

import type Docker from "dockerode";
import { DockformError, hide, inputError, ownCommand, tolerating } from "../provider/basics";
import { type Container, type Host, Hosts, listProject } from "../provider/command";
import { readAllSecrets, render } from "../provider/projects";
import { resolveKey } from "../sdk/desired/selection";
import type { ContextModel, Model, StackModel } from "../sdk/manifest/model";
import { contextOf } from "../sdk/manifest/names";
import { suggestion } from "../sdk/manifest/problems";
import { likelyProject } from "../sdk/manifest/stacks";
import { hideIfNamedSecret } from "./masking";
import { remark } from "./output";

export interface DeployedStack {
  stack: StackModel;
  host: Host;
  /** The replicas of the given services, or of all. */
  containers(services: string[]): Promise<Container[]>;
}

export function findStack({ contexts }: Model, name: string): StackModel {
  const stacks = new Map(contexts.flatMap((context) => context.stacks.map((stack) => [stack.key, stack])));
  return stacks.get(resolveKey("stack", name, [...stacks.keys()])) as StackModel;
}

/** It goes by the host's record, so it works while the stack's files have a fault. */
export async function openStack(model: Model, name: string): Promise<DeployedStack> {
  const stack = findStack(model, name);
  const { connection } = model.contexts.find((context) => context.name === contextOf(stack.key)) as ContextModel;
  const host = await new Hosts(remark).open(connection, model.identifier);
  // Reading the record takes a container, which a full disk has no room for.
  const record = await tolerating(
    [500],
    host.daemon.watch(() => host.record()),
  );
  const recorded = record?.all("stacks").filter(([, { key }]) => key === stack.key) ?? [];
  const rendered = (): Promise<string> =>
    render(stack.source, process.env).then(
      ({ document }) => document.name,
      () => likelyProject(stack),
    );
  const project = recorded.length === 1 && recorded[0] ? recorded[0][0] : await rendered();
  const containers = async (services: string[]): Promise<Container[]> =>
    (await listProject(host.daemon.docker, project)).filter(
      ({ oneOff, service = "" }) => !oneOff && (services.length === 0 || services.includes(service)),
    );
  return { stack, host, containers };
}

export async function requireServices({ stack, containers }: DeployedStack, services: string[]): Promise<void> {
  const known = [...new Set((await containers([])).flatMap(({ service }) => service ?? []))];
  if (known.length === 0)
    throw new DockformError(
      "other",
      `${stack.key} has no containers on its host. "${ownCommand("apply", "--stack", stack.key)}" deploys it.`,
    );
  const unknown = services.find((service) => !known.includes(service));
  if (unknown)
    throw inputError(`${stack.key} has no container of a service "${unknown}".${suggestion(unknown, known)}`);
}

/**
 * Has the stack's secrets masked from now on, and returns what does the same for one of its containers. A container may
 * have an older value of a secret than its file or its command gives.
 */
export async function hideSecretsOf(stack?: StackModel): Promise<(details: Docker.ContainerInspectInfo) => void> {
  const source = stack?.source;
  const secrets = source ? await readAllSecrets(source) : [];
  // Rendering also finds the secrets that Compose takes from an env file.
  if (source) await render(source, process.env).catch(() => undefined);
  return ({ Config }) => {
    for (const [, name = "", value = ""] of (Config.Env ?? []).map((entry) => /^([^=]*)=(.*)$/s.exec(entry) ?? [])) {
      if (secrets.some(({ values }) => values.has(name))) hide(value);
      hideIfNamedSecret(name, value);
    }
  };
}
