/** Compose prints a few settings in a form that it does not read. This mends those, for a document that goes back to it. */

type Mend = (value: never) => unknown;

const MENDS: Record<string, Mend> = {
  // The zeros are left out.
  ulimits: (limits: Record<string, number | object>) =>
    mapValues(limits, (limit) => (typeof limit === "object" ? { soft: 0, hard: 0, ...limit } : limit)),
  // The keys of each device start with a capital.
  blkio_config: (config: object) =>
    JSON.parse(JSON.stringify(config).replace(/"(Path|Rate|Weight)":/g, (key) => key.toLowerCase())) as unknown,
  // "id=path" is printed as "id: path".
  ssh: (keys: string[]) => keys.map((key) => key.replace(/^([^=:]+): /, "$1=")),
  // No limit is printed as text, which old versions refuse.
  memswap_limit: Number,
  build: readable,
};

/** For a service, or its build. */
export function readable<Settings extends object>(settings: Settings): Settings {
  const mend = (value: unknown, key: string): unknown => (value && MENDS[key] ? MENDS[key](value as never) : value);
  return mapValues(settings as Record<string, unknown>, mend) as Settings;
}

function mapValues<Value>(map: Record<string, Value>, change: (value: Value, key: string) => unknown): object {
  return Object.fromEntries(Object.entries(map).map(([key, value]) => [key, change(value, key)]));
}
