/** The value under `key`, which `create` makes the first time that it is asked for. */
export function getOrCreate<Key, Value>(
  store: Pick<Map<Key, Value>, "has" | "get"> & { set(key: Key, value: Value): unknown },
  key: Key,
  create: () => Value,
): Value {
  if (!store.has(key)) store.set(key, create());
  return store.get(key) as Value;
}
