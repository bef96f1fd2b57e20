/** Reads a stack's `mounts`, and writes the lines that messages suggest for it. It is pure. */

import { isAtOrBelow } from "../system/host-paths";
import { maskName } from "../system/masking";
import { printable } from "../system/printable";
import type { MountRule } from "../system/specs";

/** The closest rule that has the setting wins. The path "" stands for all. */
export function settingFor<Key extends "type" | "owner" | "mode">(
  rules: MountRule[],
  key: Key,
  path: string,
): MountRule[Key] {
  let closest: MountRule | undefined;
  for (const rule of rules) {
    const applies = rule[key] !== undefined && (rule.path === "" || isAtOrBelow(rule.path, path));
    if (applies && rule.path.length >= (closest?.path.length ?? 0)) closest = rule;
  }
  return closest?.[key];
}

/** `paths` are from the stack's root. */
export function mountsLine(paths: string[], type: NonNullable<MountRule["type"]>): string {
  const key = (path: string): string => (/^[\w./-]+$/.test(path) ? path : JSON.stringify(path));
  return printable(`mounts: { ${paths.map((path) => `${maskName(key(path))}: ${type}`).join(", ")} }`);
}
