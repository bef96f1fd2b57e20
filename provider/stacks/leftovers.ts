/** Tells the containers that a replacement which was cut short has left. Nothing here touches a daemon. */
import type { Container } from "../docker/inventory";

/** Compose and a start-first update both create a replacement under a name that starts with the original's ID. */
export function temporaryName(originalId: string, name: string): string {
  return `${originalId.slice(0, 12)}_${name}`;
}

/** One that runs alone under such a name may be from before a takeover, and counts only after a failed run of ours. */
export function isHalfReplaced(container: Container, all: Container[], isUnsettled: boolean): boolean {
  return hasTemporaryName(container) && (container.state === "created" || isUnsettled || hasOriginal(container, all));
}

export function isBroken({ state }: Container): boolean {
  return state === "dead" || state === "removing";
}

/** A replacement whose original has gone stays, for its successor to take the anonymous volumes from. */
export function isLeftover(container: Container, all: Container[]): boolean {
  return isBroken(container) || (hasTemporaryName(container) && hasOriginal(container, all));
}

function hasTemporaryName({ name }: Container): boolean {
  return /^[0-9a-f]{12}_/.test(name);
}

function hasOriginal(container: Container, all: Container[]): boolean {
  const [prefix, name] = [container.name.slice(0, 12), container.name.slice(13)];
  return all.some((other) => other !== container && (other.id.startsWith(prefix) || other.name === name));
}
