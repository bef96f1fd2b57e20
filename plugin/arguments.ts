/** Brings a component's arguments, as the engine sends them, into the form that a TypeScript program would write. */
import * as pulumi from "@pulumi/pulumi";
import { inputError } from "../provider/basics";
import { isMapping } from "../sdk/manifest/yaml";
import { settle, settleAhead } from "../sdk/resources/inputs";

/**
 * The engine has waited for every output, so each is known by now or will not be in this preview. An output that holds
 * a map or a list becomes a map or a list of outputs, which keep its sources and its secrecy.
 */
export async function withSettledValues(given: unknown): Promise<unknown> {
  if (!pulumi.Output.isInstance(given)) return isContainer(given) ? mapItems(given, withSettledValues) : given;
  const settled = await settleAhead(given);
  if (!settled.known || !isContainer(settled.value)) return given;
  return mapItems(settled.value, (item) => (item === null ? null : withSettledValues(given.apply(() => item))));
}

/** The value of an argument that decides which resources there are. */
export async function knownValue<Value>(name: string, given: unknown): Promise<Value> {
  if (!pulumi.Output.isInstance(given)) return given as Value;
  const settled = await settle(given);
  if (settled.known) return settled.value as Value;
  throw inputError(
    `"${name}" decides which resources there are, so it cannot be an output that a preview does not know`,
  );
}

function isContainer(value: unknown): value is object {
  return Array.isArray(value) || isMapping(value);
}

async function mapItems(container: object, change: (item: unknown) => unknown): Promise<object> {
  const items = await Promise.all(Object.values(container).map(change));
  if (Array.isArray(container)) return items;
  return Object.fromEntries(Object.keys(container).map((key, index) => [key, items[index]]));
}
