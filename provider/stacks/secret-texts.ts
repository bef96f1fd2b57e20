/**
 * Finds the secrets in the texts that a service gives its containers, and what an old container has in their place.
 * Each text has a place, such as `environment TOKEN`, or the path of a file that Compose copies in.
 */
import type Docker from "dockerode";
import { copiedFilesOf } from "../compose/copied-files";
import { literally, type Service } from "../compose/document";
import type { Rendering } from "../compose/render";
import { readFile } from "../containers/files";
import type { LongerSecret } from "../secrets/former-values";
import { aroundSecrets, hidePrevious } from "../secrets/previous";
import { tolerating } from "../system/errors";

/** A text of a service that holds secrets. */
export interface SecretText {
  place: string;
  /** What stands before, between and after the secrets. */
  around: string[];
}

/** A place where a secret stands that the Go CLI and release 0.2.0 read shorter, without the quotes at its ends. */
export interface LongerSecretUse extends LongerSecret {
  place: string;
}

export function secretTextsOf(service: Service, rendering: Rendering): SecretText[] {
  return [...textsFor(service, rendering)].flatMap(([place, text]) => {
    const around = aroundSecrets(text);
    return around ? [{ place, around }] : [];
  });
}

export function longerSecretsOf(service: Service, rendering: Rendering): LongerSecretUse[] {
  if (rendering.longerSecrets.length === 0) return [];
  const texts = [...textsFor(service, rendering)];
  return rendering.longerSecrets.flatMap((secret) =>
    texts.filter(([, text]) => text.includes(secret.value)).map(([place]) => ({ ...secret, place })),
  );
}

/**
 * Masks the values that a service's secrets had before this run. The old container prints them when it is put back, and
 * so may a service that still has them in its data. Nothing stores them, so they are read from the old container.
 * `dropped` are the places that the service no longer has. A secret may have left one for a new name.
 */
export async function hidePreviousSecrets(
  container: Docker.Container,
  secretTexts: SecretText[],
  dropped: string[],
): Promise<void> {
  const all = [...secretTexts, ...dropped.map((place) => ({ place, around: ["", ""] }))];
  const texts = await readTexts(container, all);
  for (const { place, around } of all) hidePrevious(texts.get(place) ?? "", around);
}

/** The keys of the secrets that the container has in their shorter form. A database may have been created with that. */
export async function formerValuesIn(container: Docker.Container, uses: LongerSecretUse[]): Promise<string[]> {
  const texts = await readTexts(container, uses);
  const isShorter = ({ place, former, value }: LongerSecretUse): boolean =>
    Boolean(texts.get(place)?.includes(former) && !texts.get(place)?.includes(value));
  return [...new Set(uses.filter(isShorter).map(({ key }) => key))];
}

function textsFor(service: Service, rendering: Rendering): Map<string, string> {
  return new Map([
    ...settingsOf(literally(service)),
    ...copiedFilesOf(service, rendering).map(({ path, content }) => [path, content.toString()] as const),
  ]);
}

/** What a container has at these places, and at all that are no files. */
async function readTexts(container: Docker.Container, wanted: { place: string }[]): Promise<Map<string, string>> {
  const { Config } = (await tolerating([404], container.inspect())) ?? {};
  if (!Config) return new Map();
  const texts = settingsOf({
    environment: Object.fromEntries((Config.Env ?? []).map((entry) => entry.split(/=(.*)/s, 2))),
    labels: Config.Labels,
    command: Config.Cmd,
    entrypoint: [Config.Entrypoint ?? []].flat(),
    healthcheck: { test: Config.Healthcheck?.Test },
  });
  for (const path of new Set(wanted.map(({ place }) => place).filter((place) => place.startsWith("/")))) {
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
