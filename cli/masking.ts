import { hide, STARS } from "../provider/basics";

export interface MaskOptions {
  showSecrets?: boolean;
  mask: "full" | "partial" | "preserve-length";
}

const COVERS: Record<MaskOptions["mask"], (value: string) => string> = {
  full: () => STARS,
  // Two characters at each end would give most of a short secret away.
  partial: (value) =>
    value.length <= 8
      ? "*".repeat(value.length)
      : `${value.slice(0, 2)}${"*".repeat(value.length - 4)}${value.slice(-2)}`,
  "preserve-length": (value) => "*".repeat(value.length),
};

/** Beside the values of secrets files, a value counts as a secret when its name says so. */
export function hideIfNamedSecret(name: string, value: string): void {
  if (/(password|passphrase|secret|token|key)$/i.test(name)) hide(value);
}

/** What stands in a secret's place, by the command's flags. */
export function coverOf({ showSecrets, mask }: MaskOptions): (value: string) => string {
  return showSecrets ? (value) => value : COVERS[mask];
}
