/**
 * Finds the secrets that a container has as the Go CLI and release 0.2.0 read them, without the quotes at their ends.
 * A database may have been created with that shorter password.
 */
import type Docker from "dockerode";
import { copiedFilesOf } from "../compose/copied-files";
import { literally, type Service } from "../compose/document";
import type { Rendering } from "../compose/render";
import { readFile } from "../containers/files";
import { tolerating } from "../errors";
import type { LongerSecret } from "../secrets/former-values";

/** A place in a service's containers where such a secret stands, by itself or inside a text. */
export interface LongerSecretUse extends LongerSecret {
  /** A key of `textsOf`, or the path of a file that Compose copies in. */
  place: string;
}

export function longerSecretsOf(service: Service, rendering: Rendering): LongerSecretUse[] {
  if (rendering.longerSecrets.length === 0) return [];
  const texts = [
    ...textsOf(literally(service)),
    ...copiedFilesOf(service, rendering).map(({ path, content }) => [path, content.toString()] as const),
  ];
  return rendering.longerSecrets.flatMap((secret) =>
    texts.filter(([, text]) => text.includes(secret.value)).map(([place]) => ({ ...secret, place })),
  );
}

/** The keys of the secrets that the container has in their shorter form. */
export async function formerValuesIn(container: Docker.Container, uses: LongerSecretUse[]): Promise<string[]> {
  const { Config } = (await tolerating([404], container.inspect())) ?? {};
  if (!Config) return [];
  const texts = textsOf({
    environment: Object.fromEntries((Config.Env ?? []).map((entry) => entry.split(/=(.*)/s, 2))),
    labels: Config.Labels,
    command: Config.Cmd,
    entrypoint: [Config.Entrypoint ?? []].flat(),
    healthcheck: { test: Config.Healthcheck?.Test },
  });
  const keys = new Set<string>();
  for (const { key, value, former, place } of uses) {
    const text = place.startsWith("/") ? (await readFile(container, place))?.content.toString() : texts.get(place);
    if (text?.includes(former) && !text.includes(value)) keys.add(key);
  }
  return [...keys];
}

function textsOf({ environment, labels, command, entrypoint, healthcheck }: Service): Map<string, string> {
  const named = (kind: string, values: object = {}): [string, string][] =>
    Object.entries(values ?? {}).map(([name, value]) => [`${kind} ${name}`, value ?? ""]);
  return new Map([
    ...named("environment", environment),
    ...named("label", labels),
    ["command", [...(entrypoint ?? []), ...(command ?? [])].join(" ")],
    ["health check", healthcheck?.test?.join(" ") ?? ""],
  ]);
}
