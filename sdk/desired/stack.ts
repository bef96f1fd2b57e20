/** Renders and checks one stack, which gives its desired state. */

import { kindOf, maskName, messageOf } from "../../provider/basics";
import {
  type ComposeDocument,
  checkDeployable,
  type DesiredStack,
  isRemote,
  refuseLocalPaths,
  render,
  requireSupportedCompose,
  type ServiceSummary,
  summarise,
  variablesFor,
} from "../../provider/projects";
import type { ContextModel, Model, StackModel } from "../manifest/model";
import type { Path } from "../manifest/problems";
import { isConnectionPending, type Scope } from "./scope";
import { canStandIn, hasStandIn, markUnknown, STAND_IN, STAND_INS, withStandIns } from "./stand-ins";

/** A stack that cannot be rendered before its outputs are known has only warnings. */
export interface PreparedStack {
  desired?: DesiredStack;
  document?: ComposeDocument;
  warnings: string[];
}

export async function prepareStack(
  stack: StackModel,
  context: ContextModel,
  model: Model,
  scope: Scope,
): Promise<PreparedStack> {
  if (!scope.isPending(stack.at, "filesets")) return renderStack(stack, context, model, scope, []);
  const pending = scope.pendingInPreview?.(stack.at).filter(([key]) => key !== "filesets") ?? [];
  if (pending.length === 0 || !canStandIn(pending)) return { warnings: [] };

  const failures: string[] = [];
  for (const standIn of STAND_INS) {
    try {
      return await renderStack(
        { ...stack, source: withStandIns(stack.source, pending, standIn) },
        context,
        model,
        scope,
        pending,
      );
    } catch (error) {
      if (kindOf(error) !== "input") throw error;
      failures.push(messageOf(error).replaceAll(STAND_IN, "[unknown]"));
    }
  }
  return { warnings: [`it is not planned, because it does not render while an output is unknown: ${failures[0]}`] };
}

async function renderStack(
  { key, at, source, discovered, wait, stepTimeout, rollback }: StackModel,
  context: ContextModel,
  { baseDir }: Model,
  scope: Scope,
  pending: Path[],
): Promise<PreparedStack> {
  const [, rendering] = await Promise.all([requireSupportedCompose(), render(source, process.env)]);
  const remote = !isConnectionPending(context, scope) && isRemote(context.connection);
  const warnings = scope.namesOnly ? [] : await checkDeployable(source, rendering);
  if (remote && !scope.namesOnly) await refuseLocalPaths(source, rendering, baseDir);
  const whole = summarise(rendering, remote ? [] : [source.root, baseDir]);
  for (const { rules } of whole.services) rules.stepTimeout = stepTimeout;
  const summary = pending.length > 0 ? markUnknown(whole, rendering, pending) : whole;
  return {
    desired: {
      context: context.name,
      key,
      discovered,
      source,
      variables: variablesFor(source),
      summary,
      wait,
      rollback,
      only: scope.selection.services?.[key],
      hasSecretOutputs: summary.services.some((service) => showsSecret(service, at, scope)),
    },
    document: pending.length > 0 ? withoutUnknownPorts(rendering.document) : rendering.document,
    warnings: [...rendering.warnings, ...warnings],
  };
}

/** Of such a document, a program gets to see the fixed ports alone. */
function withoutUnknownPorts({ name, services = {} }: ComposeDocument): ComposeDocument {
  const known = Object.entries(services).map(([key, { ports }]) => [
    key,
    { ports: ports?.filter((port) => !hasStandIn(port)) },
  ]);
  return { name, services: Object.fromEntries(known) };
}

/** Whether a secret has gone into the service's image, its name or its ports, which are among its stack's outputs. */
function showsSecret({ name, reference, claims }: ServiceSummary, at: Path, { isSecret }: Scope): boolean {
  const texts = [
    reference,
    ...claims.names.map((container) => container.replace(/-\d+$/, "")),
    ...claims.ports.flatMap(({ port, hostIp }) => [String(port), hostIp]),
  ];
  return (
    texts.some((text) => maskName(text) !== text) ||
    ["image", "container_name", "ports"].some((key) => isSecret?.([...at, "compose", "services", name, key]))
  );
}
