/**
 * Lets a preview render a stack whose outputs are not all known. An unknown value inside a service is left out. Any
 * other gets a stand-in, and the rendered document shows which services that has reached.
 */

import { inputError, type StackSource } from "../../provider/basics";
import {
  contentsUsedBy,
  isWhollyUnknown,
  nameOfUnknown,
  networksOf,
  type Rendering,
  type Service,
  type ServiceSummary,
  type StackSummary,
  volumesOf,
} from "../../provider/projects";
import type { Path } from "../manifest/problems";
import { NOT_KNOWN_YET } from "../manifest/validate";
import { isMapping } from "../manifest/yaml";

/** Compose takes it for a text, a name, a tag, a port and a size. */
export const STAND_IN = "61873";
/** Tried in turn, until Compose accepts the stack. */
export const STAND_INS = [STAND_IN, `/${STAND_IN}`, `sha256:${STAND_IN}`];

/** `pending` are the places of a stack's unknown values, from the stack on. */
export function canStandIn(pending: Path[]): boolean {
  // Compose's own variables choose files and profiles.
  return pending.every((path) => path[0] === "compose" || variableAt(path)?.startsWith("COMPOSE_") === false);
}

export function withStandIns(source: StackSource, pending: Path[], standIn: string): StackSource {
  const variables = pending.flatMap((path) => variableAt(path) ?? []).map((name) => [name, standIn]);
  const services = Object.entries(source.compose?.services ?? {}).map(([name, service]) => {
    const image = (service as Service | null)?.image === NOT_KNOWN_YET && { image: STAND_IN };
    return [name, isMapping(service) ? { ...(withoutUnknown(service) as object), ...image } : service];
  });
  const known = source.compose?.services
    ? { ...source.compose, services: Object.fromEntries(services) }
    : source.compose;
  return {
    ...source,
    compose: known && JSON.parse(JSON.stringify(known).replaceAll(NOT_KNOWN_YET, standIn)),
    inline: { ...source.inline, ...Object.fromEntries(variables) },
  };
}

/** The summary with what waits marked, and without the stand-ins, which no line of a plan may show. */
export function markUnknown(summary: StackSummary, rendering: Rendering, pending: Path[]): StackSummary {
  if (hasStandIn(summary.project)) throw inputError("its project's name waits for an output");
  const definitions = Object.values(rendering.document.volumes ?? {});
  return {
    ...summary,
    services: summary.services.map((service) => {
      const waitsFor = waitingIn(service.name, rendering, pending);
      return waitsFor.length > 0 ? withoutStandIns({ ...service, waitsFor }) : service;
    }),
    networks: summary.networks.filter((network) => !hasStandIn(network)),
    volumes: summary.volumes
      .filter(({ name }) => !hasStandIn(name))
      .map((volume) =>
        hasStandIn(definitions.find(({ name }) => name === volume.name)) ? { ...volume, settings: "" } : volume,
      ),
  };
}

export function hasStandIn(value: unknown): boolean {
  return JSON.stringify(value ?? null).includes(STAND_IN);
}

function variableAt([first, second, name]: Path): string | undefined {
  return first === "environment" && second === "inline" && typeof name === "string" ? name : undefined;
}

/** An item of a list goes whole, since Compose may require the field that is unknown. */
function withoutUnknown(value: unknown): unknown {
  if (Array.isArray(value)) return value.filter((item) => !JSON.stringify(item).includes(NOT_KNOWN_YET));
  if (!isMapping(value)) return value;
  const known = Object.entries(value).filter(([, item]) => item !== NOT_KNOWN_YET);
  return Object.fromEntries(known.map(([key, item]) => [key, withoutUnknown(item)]));
}

/** The names of what waits in one service. */
function waitingIn(name: string, rendering: Rendering, pending: Path[]): string[] {
  const leftOut = pending
    .filter(([first, section, owner]) => first === "compose" && section === "services" && owner === name)
    .map(([, , , key, inner]) => nameOfUnknown(key as string, inner));
  const all = new Set([...leftOut, ...reachedIn(rendering.document.services?.[name] ?? {}, rendering)]);
  return [...all].filter((each) => !each.startsWith("x-")).sort();
}

function reachedIn(service: Service, { document, contentValues }: Rendering): string[] {
  const settings = Object.entries(service).flatMap(([key, value]) => {
    const inner = isMapping(value) ? Object.entries(value) : [[undefined, value] as const];
    return inner.filter(hasStandIn).map(([name]) => nameOfUnknown(key, name));
  });
  return [
    ...settings,
    ...(hasStandIn(networksOf(service, document)) ? ["networks"] : []),
    ...(hasStandIn(volumesOf(service, document).map(({ name }) => name)) ? ["volumes"] : []),
    ...contentsUsedBy(service, document)
      .filter(({ definition }) => hasStandIn([definition, contentValues[definition.environment ?? ""]]))
      .map(({ kind, source }) => `${kind} ${source}`),
  ];
}

function withoutStandIns(service: ServiceSummary): ServiceSummary {
  const items = <Item>(list: Item[]): Item[] => list.filter((item) => !hasStandIn(item));
  const { names, ports, writableBinds } = service.claims;
  const claims = { ...service.claims, names: items(names), ports: items(ports), writableBinds: items(writableBinds) };
  return {
    ...service,
    traits: Object.fromEntries(Object.entries(service.traits).filter(([trait]) => !hasStandIn(trait))),
    storage: Object.fromEntries(items(Object.entries(service.storage))),
    volumes: items(service.volumes),
    networks: items(service.networks),
    joinsOutside: items(service.joinsOutside),
    missingBinds: items(service.missingBinds),
    claims: isWhollyUnknown(service) ? { ...claims, names: [], addresses: {} } : claims,
  };
}
