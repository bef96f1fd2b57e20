/**
 * Masks the values that a service's secrets had before this run. The old container prints them when it is put back, and
 * so may a service that still has them in its data. Nothing stores them, so they are read from the old container.
 */
import type Docker from "dockerode";
import type { Service } from "../compose/document";
import type { Rendering } from "../compose/render";
import { hide, mask, STARS } from "../secrets/masking";
import { readTexts, textsFor } from "./texts";

/** A text of a service that holds secrets. */
export interface SecretText {
  place: string;
  /** What stands before, between and after the secrets. */
  around: string[];
}

export function secretTextsOf(service: Service, rendering: Rendering): SecretText[] {
  return [...textsFor(service, rendering)]
    .map(([place, text]) => ({ place, around: mask(text).split(STARS) }))
    .filter(({ around }) => around.length > 1);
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
  for (const { place, around } of all) for (const value of valuesIn(texts.get(place) ?? "", around)) hide(value);
}

/** What stands where the secrets do now. If the rest has changed too, that is all of the text. */
export function valuesIn(text: string, around: string[]): string[] {
  const [first = "", last = ""] = [around[0], around.at(-1)];
  if (!text.startsWith(first) || !text.endsWith(last)) return [text];
  const values: string[] = [];
  let rest = text.slice(first.length, text.length - last.length);
  for (const between of around.slice(1, -1)) {
    const at = rest.indexOf(between);
    if (at < 0) break;
    values.push(rest.slice(0, at));
    rest = rest.slice(at + between.length);
  }
  return [...values, rest];
}
