/** Some libraries spend most of their start on modules that we never use. Those are loaded only if something does. */
import { createRequire, Module } from "node:module";

type Exported = Record<PropertyKey, unknown> & ((...args: unknown[]) => unknown);

/**
 * `load` requires a library. Each of `unused` leads to one of its modules, by names that are required one from the other.
 * A name that a later version of the library lacks is passed over, so that only costs time.
 */
export function deferring<Library>(unused: string[][], load: () => Library): Library {
  const { cache } = require;
  const files = unused.flatMap((names) => fileBehind(names) ?? []).filter((file) => !cache[file]);
  for (const file of files) cache[file] = Object.assign(new Module(file), { loaded: true, exports: standInFor(file) });
  try {
    return load();
  } finally {
    for (const file of files) delete cache[file];
  }
}

function fileBehind(names: string[]): string | undefined {
  try {
    return names.reduce((from, name) => createRequire(from).resolve(name), __filename);
  } catch {
    return undefined;
  }
}

function standInFor(file: string): unknown {
  const real = (): Exported => {
    if (require.cache[file]?.exports === standIn) delete require.cache[file];
    return require(file) as Exported;
  };
  const standIn: unknown = new Proxy(() => undefined, {
    // Compiled TypeScript asks this of each import, and would otherwise copy all the properties.
    get: (_, key) => key === "__esModule" || real()[key],
    apply: (_, self, args) => real().apply(self, args),
  });
  return standIn;
}
