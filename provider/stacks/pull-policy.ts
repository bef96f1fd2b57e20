/** Compose's `pull_policy`: when a service's image is looked for in its registry. */
import type { Service } from "../compose/document";

export interface PullPolicy {
  /** An image that the host lacks may be pulled. */
  whenMissing: boolean;
  /** The image is pulled again once it is this many seconds old. Missing for never. */
  refreshAfter?: number;
}

const SECONDS: Record<string, number> = { w: 604_800, d: 86_400, h: 3600, m: 60, s: 1 };

export function pullPolicyOf({ image, pull_policy: policy = "missing" }: Service): PullPolicy {
  if (!image || policy === "never" || policy === "build") return { whenMissing: false };
  const period = { always: "0s", daily: "1d", weekly: "1w" }[policy] ?? /^every_(.+)/.exec(policy)?.[1];
  if (!period) return { whenMissing: true };
  const amounts = [...period.matchAll(/(\d+)([wdhms])/g)].map(
    ([, amount, unit]) => Number(amount) * (SECONDS[unit as string] as number),
  );
  return { whenMissing: true, refreshAfter: amounts.reduce((sum, each) => sum + each, 0) };
}
