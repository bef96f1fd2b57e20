import { existsSync } from "node:fs";
import { LIMITS } from "../system/limits";
import { readBytes } from "../system/text";

export interface IgnoreRules {
  /** The path is from the build context. */
  ignores(path: string): boolean;
  /** Some rule may bring back a file below an ignored folder. */
  hasExceptions: boolean;
}

/** Reads a `.dockerignore`. One that is missing ignores nothing. */
export function ignoreRulesIn(file: string): IgnoreRules {
  const text = existsSync(file) ? readBytes(file, LIMITS.dockerignore).toString() : "";
  const dockerignore = require("@balena/dockerignore") as typeof import("@balena/dockerignore").default;
  const rules = dockerignore({ ignorecase: false }).add(text);
  return { ignores: (path) => rules.ignores(path), hasExceptions: /^[ \t]*!/m.test(text) };
}
