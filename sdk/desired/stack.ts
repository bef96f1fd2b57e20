/** Renders and checks one stack, which gives its desired state. */

import { resolve } from "node:path";
import { kindOf, maskName, messageOf } from "../../provider/basics";
import {
  type ComposeDocument,
  checkDeployable,
  type DesiredStack,
  dataOf,
  exposedSecretsOf,
  type Git,
  isRemote,
  mountedPaths,
  render,
  requireSupportedCompose,
  runsOfThisProcess,
  type ServiceSummary,
  summarise,
  variablesFor,
} from "../../provider/projects";
import type { ContextModel, Model, StackModel } from "../manifest/model";
import type { Path } from "../manifest/problems";
import { warningsOfHostValues } from "./host-values";
import { withMounts } from "./mounts";
import { isConnectionPending, isStackPending, placesOf, type Scope } from "./scope";
import { canStandIn, hasStandIn, markUnknown, STAND_IN, STAND_INS, withStandIns } from "./stand-ins";

/** A stack that cannot be rendered before its outputs are known has only warnings. */
export interface PreparedStack {
  desired?: DesiredStack;
  document?: ComposeDocument;
  warnings: string[];
}

/** What all the stacks of one run share. */
interface Preparation {
  model: Model;
  scope: Scope;
  git: Git;
}

export async function prepareStack(stack: StackModel, context: ContextModel, run: Preparation): Promise<PreparedStack> {
  const prepared = await renderAroundUnknowns(stack, context, run);
  const { desired } = prepared;
  // Only the host knows which of the two folders it has, and no host is asked before all is rendered.
  if (desired?.mounts && desired.source.place?.isRemote && stack.placeOfCopy)
    desired.inFolderOfCopy = (await renderAroundUnknowns({ ...stack, place: stack.placeOfCopy }, context, run)).desired;
  return prepared;
}

async function renderAroundUnknowns(
  stack: StackModel,
  context: ContextModel,
  run: Preparation,
): Promise<PreparedStack> {
  const { scope } = run;
  if (!isStackPending(stack, scope)) return renderStack(stack, context, run, []);
  // Each place lies in an entry of "stacks" or of "contexts", and those name their values alike.
  const pending = placesOf(stack)
    .flatMap((place) => scope.pendingInPreview?.(place).map((path) => [...place.slice(2), ...path]) ?? [])
    .filter(([key]) => key !== "filesets");
  if (pending.length === 0 || !canStandIn(pending)) return { warnings: [] };

  const failures: string[] = [];
  for (const standIn of STAND_INS) {
    try {
      return await renderStack(
        { ...stack, source: withStandIns(stack.source, pending, standIn) },
        context,
        run,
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
  stack: StackModel,
  context: ContextModel,
  { model, scope, git }: Preparation,
  pending: Path[],
): Promise<PreparedStack> {
  const { key, at, discovered, wait, stepTimeout, rollback, buildsLocally, keepImages } = stack;
  const isHostKnown = !isConnectionPending(context, scope);
  const remote = isHostKnown && isRemote(context.connection);
  const place = isHostKnown && !scope.namesOnly ? { ...stack.place, isRemote: remote } : undefined;
  const secrets = await (scope.commands ?? runsOfThisProcess).withOutputs(stack.source.secrets);
  const source = { ...stack.source, place, secrets };
  const [, rendering] = await Promise.all([requireSupportedCompose(), render(source, process.env)]);
  const warnings = scope.namesOnly ? [] : await checkDeployable(source, rendering);
  const whole = summarise(rendering, remote ? [] : [source.root, model.baseDir]);
  for (const { rules } of whole.services) rules.stepTimeout = stepTimeout;
  const hasStandIns = pending.length > 0;
  const summary = hasStandIns ? markUnknown(whole, rendering, pending) : whole;
  const withheld = withheldPathsOf(model);
  const rendered: DesiredStack = {
    context: context.name,
    key,
    discovered,
    source,
    variables: variablesFor(source),
    summary,
    withheld,
    exposedSecrets: exposedSecretsOf(rendering.written, withheld),
    wait,
    rollback,
    buildsLocally,
    keepImages,
    moveFrom: stack.moveFrom,
    only: scope.selection.services?.[key],
    awaitsHost: !isHostKnown && mountedPaths(rendering.document).length > 0,
    hasSecretOutputs: summary.services.some((service) => showsSecret(service, at, scope)),
  };
  const mounted = await withMounts(rendered, rendering, stack, { model, git, hasStandIns });
  return {
    desired: place && !rendered.only ? { ...mounted.desired, data: dataOf(mounted.desired) } : mounted.desired,
    document: hasStandIns ? withoutUnknownPorts(rendering.document) : rendering.document,
    warnings: [
      ...rendering.warnings,
      ...warningsOfHostValues(stack, rendering.secretNames),
      ...warnings,
      ...mounted.warnings,
    ],
  };
}

function withheldPathsOf({ sops, snapshots }: Model): string[] {
  const paths = [sops.ageKeyFile, sops.pgpKeyring, process.env.SOPS_AGE_KEY_FILE, snapshots.directory];
  return paths.flatMap((path) => (path ? resolve(path) : []));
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
