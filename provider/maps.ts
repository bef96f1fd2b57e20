/** The value under `key`, which `create` makes the first time that it is asked for. */
export function getOrCreate<Key, Value>(store: Map<Key, Value>, key: Key, create: () => Value): Value {
  if (!store.has(key)) store.set(key, create());
  return store.get(key) as Value;
}
