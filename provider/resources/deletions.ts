import type { Host } from "../host/host";
import type { ObjectKind } from "../plan/sweep";

/**
 * Finds out what the engine retains in a `destroy`. The orphans resource is deleted first, and lists what the state
 * knows. Whatever of that the engine has not asked to delete by the time of the context's sweep, it retains.
 */
export class Deletions {
  private readonly awaited = new Set<string>();
  private readonly asked: [Host, ObjectKind, string][] = [];

  expect(host: Host, kind: ObjectKind, names: string[]): void {
    for (const name of names) this.awaited.add(keyOf(host, kind, name));
  }

  noteAsked(host: Host, kind: ObjectKind, name: string): void {
    this.awaited.delete(keyOf(host, kind, name));
    this.asked.push([host, kind, name]);
  }

  /** In the middle of a move, some resources name the new server already, and stand for what the old one has too. */
  extendTo(oldServer: Host, newServer: Host): void {
    for (const [host, kind, name] of this.asked)
      if (host === newServer) this.awaited.delete(keyOf(oldServer, kind, name));
  }

  isRetained(host: Host, kind: ObjectKind, name: string): boolean {
    return this.awaited.has(keyOf(host, kind, name));
  }
}

function keyOf(host: Host, kind: ObjectKind, name: string): string {
  return `${host.daemon.id}/${kind}/${name}`;
}
