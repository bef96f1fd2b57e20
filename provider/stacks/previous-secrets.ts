/**
 * Masks the values that a service's secrets had before this run. The old container prints them when it is put back, and
 * so may a service that still has them in its data. Nothing stores them, so they are read from the old container.
 */
import type Docker from "dockerode";
import type { Service } from "../compose/document";
import type { Rendering } from "../compose/render";
import { aroundSecrets, hidePrevious } from "../secrets/previous";
import { readTexts, textsFor } from "./secret-texts";

/** A text of a service that holds secrets. */
export interface SecretText {
  place: string;
  /** What stands before, between and after the secrets. */
  around: string[];
}

export function secretTextsOf(service: Service, rendering: Rendering): SecretText[] {
  return [...textsFor(service, rendering)].flatMap(([place, text]) => {
    const around = aroundSecrets(text);
    return around ? [{ place, around }] : [];
  });
}

/** `dropped` are the places that the service no longer has. A secret may have left one for a new name. */
export async function hidePreviousSecrets(
  container: Docker.Container,
  secretTexts: SecretText[],
  dropped: string[],
): Promise<void> {
  const all = [...secretTexts, ...dropped.map((place) => ({ place, around: ["", ""] }))];
  const texts = await readTexts(
    container,
    all.map(({ place }) => place),
  );
  for (const { place, around } of all) hidePrevious(texts.get(place) ?? "", around);
}
