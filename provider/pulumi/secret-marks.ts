/**
 * The engine takes the marks off the secrets that it sends to a dynamic provider, and puts them on the answer. A
 * plugin gets the marks, so it does both here, by the engine's rule. Both then store the same values encrypted.
 */
import { runtime } from "@pulumi/pulumi";

type Properties = Record<string, unknown>;

export function withoutSecretMarks<Value>(value: Value): Value {
  if (runtime.isRpcSecret(value)) return withoutSecretMarks(runtime.unwrapRpcSecret(value));
  if (Array.isArray(value)) return value.map(withoutSecretMarks) as Value;
  if (!isMap(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, withoutSecretMarks(each)])) as Value;
}

/** A value of the answer becomes a secret if the given value of the same key holds one. */
export function withSecretMarksOf(given: Properties, answer: Properties): Properties {
  const marked = (before: unknown, value: unknown): unknown => {
    if (isMap(before) && isMap(value)) return withSecretMarksOf(before, value);
    return holdsSecret(before) ? { [runtime.specialSigKey]: runtime.specialSecretSig, value } : value;
  };
  return Object.fromEntries(Object.entries(answer).map(([key, value]) => [key, marked(given[key], value)]));
}

function holdsSecret(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return runtime.isRpcSecret(value) || Object.values(value).some(holdsSecret);
}

function isMap(value: unknown): value is Properties {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !runtime.isRpcSecret(value);
}
