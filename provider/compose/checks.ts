/**
 * Finds what `compose config` accepts and `compose up` refuses. Compose would refuse most of it only after it has
 * removed the running container.
 */

import { isReference } from "../docker/image-identity";
import { inputError } from "../system/errors";
import { maskName } from "../system/masking";
import type { StackSource } from "../system/specs";
import { findPlugin } from "./binary";
import { type ComposeDocument, contentsUsedBy, literal, replicaCount, type Service } from "./document";
import { composeTextOf } from "./invocation";
import { readDocument } from "./read-document";
import { emptyVariablesBehind } from "./rejection";
import type { Rendering } from "./render";

/** Throws if Compose could not deploy the stack. Returns warnings. */
export async function checkDeployable(source: StackSource, rendering: Rendering): Promise<string[]> {
  const { document, environment, contentValues } = rendering;
  const problems = problemsOf(document);
  if (problems.length > 0) {
    const causes = await emptyVariablesBehind(source, environment, "", (filled) =>
      readDocument(source, filled).then(
        (other) => problemsOf(other.document).join() !== problems.join(),
        () => false,
      ),
    );
    throw inputError([...problems, ...causes].join("\n  "));
  }

  const unset = Object.keys(contentValues).filter((name) => contentValues[name] === undefined);
  // An included file has env files of its own, and Compose does not print their values.
  if (unset.length > 0 && !/\binclude"?\s*:/.test(composeTextOf(source))) {
    throw inputError(`nothing sets ${unset.join(", ")}, which a config or a secret is made from`);
  }
  return [
    ...unset.map(
      (name) =>
        `the stack's own variables lack ${name}, which a config or a secret is made from. ` +
        "If an included file's env file sets it, a change to it is not noticed.",
    ),
    ...Object.entries(document.jobs ?? {})
      .filter(([, job]) => job.triggers?.schedule)
      .map(([name]) => `the schedule of job ${name} is not deployed. Run the job with "docker compose run".`),
  ];
}

function problemsOf(document: ComposeDocument): string[] {
  const services = Object.entries(document.services ?? {});
  const named = services.filter(([, service]) => service.container_name && replicaCount(service) > 0);
  const sharing = [...Map.groupBy(named, ([, service]) => service.container_name)].filter(([, all]) => all.length > 1);
  return [
    ...services.flatMap(([name, service]) =>
      problemsOfService(service, document).map((problem) => `service ${name} ${problem}.`),
    ),
    ...sharing.map(
      ([container, all]) =>
        `the services ${all.map(([name]) => name).join(" and ")} share the name ${maskName(container ?? "")}.`,
    ),
  ];
}

function problemsOfService(service: Service, document: ComposeDocument): string[] {
  const problems: string[] = [];
  if (service.image !== undefined && !service.provider && !isReference(service.image)) {
    problems.push(`has the image "${maskName(literal(service.image))}", which is not a valid name`);
  }
  if (service.container_name && replicaCount(service) > 1) problems.push("has a container_name and several replicas");
  if (service.models && !findPlugin("model")) problems.push('has "models", but the Docker Model plugin is missing');
  if (service.pre_start?.some((hook) => hook.per_replica)) problems.push("uses per_replica, which Compose cannot run");
  for (const { type, target } of service.volumes ?? []) {
    if (type === "npipe" || /^([/\\]|[A-Za-z]:\\)/.test(target)) continue;
    const cause = /^[A-Za-z]:/.test(target) ? " (Compose takes a volume's name of one letter for a drive)" : "";
    problems.push(`mounts at "${maskName(literal(target))}", which is not an absolute path${cause}`);
  }

  for (const { kind, source, definition, uid, gid } of contentsUsedBy(service, document)) {
    if (definition.external) problems.push(`uses the external ${kind} ${source}, which only a Swarm can provide`);
    if (definition.file || definition.external) continue;
    if (service.read_only) problems.push(`is read_only, so its ${kind} ${source} must come from a file`);
    if (/\D/.test(`${uid ?? ""}${gid ?? ""}`)) problems.push(`needs numbers as the uid and gid of ${kind} ${source}`);
  }

  for (const [name, { condition, required }] of Object.entries(service.depends_on ?? {})) {
    const check = document.services?.[name]?.healthcheck;
    const isOff = check?.disable || check?.test?.[0] === "NONE";
    if (condition === "service_healthy" && required !== false && isOff) {
      problems.push(`waits for ${name} to be healthy, but the health check of ${name} is switched off`);
    }
  }
  return problems;
}
