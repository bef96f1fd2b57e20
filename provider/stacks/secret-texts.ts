/**
 * The texts that a service gives its containers, and that a secret may stand in. Each has a place, such as
 * `environment TOKEN`, or the path of a file that Compose copies in.
 */
import type Docker from "dockerode";
import { copiedFilesOf } from "../compose/copied-files";
import { literally, type Service } from "../compose/document";
import type { Rendering } from "../compose/render";
import { readFile } from "../containers/files";
import { tolerating } from "../system/errors";

export function textsFor(service: Service, rendering: Rendering): Map<string, string> {
  return new Map([
    ...settingsOf(literally(service)),
    ...copiedFilesOf(service, rendering).map(({ path, content }) => [path, content.toString()] as const),
  ]);
}

/** What a container has at these places, and at all that are no files. */
export async function readTexts(container: Docker.Container, places: string[]): Promise<Map<string, string>> {
  const { Config } = (await tolerating([404], container.inspect())) ?? {};
  if (!Config) return new Map();
  const texts = settingsOf({
    environment: Object.fromEntries((Config.Env ?? []).map((entry) => entry.split(/=(.*)/s, 2))),
    labels: Config.Labels,
    command: Config.Cmd,
    entrypoint: [Config.Entrypoint ?? []].flat(),
    healthcheck: { test: Config.Healthcheck?.Test },
  });
  for (const path of new Set(places.filter((place) => place.startsWith("/")))) {
    // A container that cannot be read any more must not keep its replacement from being planned.
    const file = await readFile(container, path).catch(() => undefined);
    if (file) texts.set(path, file.content.toString());
  }
  return texts;
}

function settingsOf({ environment, labels, command, entrypoint, healthcheck }: Service): Map<string, string> {
  const named = (kind: string, values: object = {}): [string, string][] =>
    Object.entries(values ?? {}).map(([name, value]) => [`${kind} ${name}`, value ?? ""]);
  return new Map([
    ...named("environment", environment),
    ...named("label", labels),
    ["command", [...(entrypoint ?? []), ...(command ?? [])].join(" ")],
    ["health check", healthcheck?.test?.join(" ") ?? ""],
  ]);
}
