/** Hands the engine's calls to the lifecycle that TypeScript programs use, in the form that a dynamic provider gets. */
import type * as pulumi from "@pulumi/pulumi";
import { withoutSecretMarks, withSecretMarksOf } from "../provider/component";
import { lifecycle } from "../provider/index";
import { kindOfUrn } from "../sdk/resources/type-tokens";

type Properties = Record<string, unknown>;
type Lifecycle = Required<pulumi.dynamic.ResourceProvider<Properties, Properties>>;
type Calls = Pick<pulumi.provider.Provider, "check" | "diff" | "create" | "update" | "read" | "delete">;

const lifecycleOf = (urn: string): Lifecycle => lifecycle(kindOfUrn(urn)) as Lifecycle;

export const resourceCalls: Calls = {
  async check(urn, olds, news) {
    const { inputs, failures } = await lifecycleOf(urn).check(withoutSecretMarks(olds), withoutSecretMarks(news));
    return { inputs: answer(inputs, news), failures };
  },

  diff: (id, urn, olds, news) => lifecycleOf(urn).diff(id, withoutSecretMarks(olds), withoutSecretMarks(news)),

  async create(urn, inputs) {
    const { id, outs } = await lifecycleOf(urn)
      .create(withoutSecretMarks(inputs))
      .catch((error: { properties?: Properties }) => {
        // The engine stores what a failed creation has made.
        error.properties &&= answer(error.properties, inputs);
        throw error;
      });
    return { id, outs: answer(outs, inputs) };
  },

  async update(id, urn, olds, news) {
    const { outs } = await lifecycleOf(urn).update(id, withoutSecretMarks(olds), withoutSecretMarks(news));
    return { outs: answer(outs, news) };
  },

  async read(id, urn, outputs) {
    const found = await lifecycleOf(urn).read(id, withoutSecretMarks(outputs));
    return { id: found.id, props: answer(found.props, outputs) };
  },

  delete: (id, urn, outputs) => lifecycleOf(urn).delete(id, withoutSecretMarks(outputs)),
};

/** `__provider` stays in the state, so that the program can be rewritten in TypeScript. */
function answer(result: Properties | undefined, given: Properties): Properties {
  return withSecretMarksOf(given, { ...result, __provider: given.__provider });
}
