/**
 * How much of each kind of input we read. Each limit is far above what projects have. All but the index's are low
 * enough for input at the limit to fit a heap of 256 MB. docs/manifest.md lists them.
 */
import { DockformError } from "./errors";

const MIB = 1024 * 1024;

export const LIMITS = {
  /** In bytes, for each text file that has no limit of its own. */
  file: 4 * MIB,
  manifest: 2 * MIB,
  dockerignore: MIB / 4,
  /** What Compose prints of one stack, and what a manifest's aliases and variables expand to. */
  document: 8 * MIB,
  filesetIndex: 128 * MIB,
  /** All the names and values of one env or secrets file. */
  variablesText: 2 * MIB,
  variables: 10_000,
  yamlDepth: 64,
  yamlValues: 200_000,
  /** Line ends, comments and punctuation count too. */
  yamlTokens: 1_000_000,
};

export class TooLarge extends DockformError {
  constructor(message: string) {
    super("input", message);
  }
}

export function largerThan(subject: string, limit: number): TooLarge {
  const size = limit < MIB ? `${limit / 1024} KiB` : `${limit / MIB} MiB`;
  return new TooLarge(`${subject} is larger than the ${size} limit`);
}
