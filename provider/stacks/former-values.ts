/**
 * Finds the secrets that a container has as the Go CLI and release 0.2.0 read them, without the quotes at their ends.
 * A database may have been created with that shorter password.
 */
import type Docker from "dockerode";
import type { Service } from "../compose/document";
import type { Rendering } from "../compose/render";
import type { LongerSecret } from "../secrets/former-values";
import { readTexts, textsFor } from "./secret-texts";

/** A place in a service's containers where such a secret stands, by itself or inside a text. */
export interface LongerSecretUse extends LongerSecret {
  place: string;
}

export function longerSecretsOf(service: Service, rendering: Rendering): LongerSecretUse[] {
  if (rendering.longerSecrets.length === 0) return [];
  const texts = [...textsFor(service, rendering)];
  return rendering.longerSecrets.flatMap((secret) =>
    texts.filter(([, text]) => text.includes(secret.value)).map(([place]) => ({ ...secret, place })),
  );
}

/** The keys of the secrets that the container has in their shorter form. */
export async function formerValuesIn(container: Docker.Container, uses: LongerSecretUse[]): Promise<string[]> {
  const texts = await readTexts(
    container,
    uses.map(({ place }) => place),
  );
  const isShorter = ({ place, former, value }: LongerSecretUse): boolean =>
    Boolean(texts.get(place)?.includes(former) && !texts.get(place)?.includes(value));
  return [...new Set(uses.filter(isShorter).map(({ key }) => key))];
}
