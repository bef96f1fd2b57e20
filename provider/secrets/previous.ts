/** Finds the values that secrets had before, in the old form of a text that holds them now. */
import { hide, mask, STARS } from "../system/masking";

/** What stands before, between and after a text's secrets. Missing if it has none. */
export function aroundSecrets(text: string): string[] | undefined {
  const around = mask(text).split(STARS);
  return around.length > 1 ? around : undefined;
}

/** Masks what stands where the secrets do now. If the rest has changed too, that is all of the text. */
export function hidePrevious(oldText: string, around: string[]): void {
  valuesIn(oldText, around).forEach(hide);
}

function valuesIn(text: string, around: string[]): string[] {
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
