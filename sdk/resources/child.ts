import * as pulumi from "@pulumi/pulumi";
import { DockformError, printableByPulumi } from "../../provider/basics";
import type { KindName } from "../../provider/component";
import type { Node } from "./graph";
import { aliasAcrossLanguages, typeOf } from "./type-tokens";

/**
 * The inputs of one of our dynamic resources. `__provider` is written by hand in the form that Pulumi's serializer
 * gives it: that spares loading the TypeScript compiler, and no bundler can rewrite it. It holds no logic, so old
 * state always runs the installed release.
 */
export function propertiesOf(
  kind: KindName,
  node: Promise<Pick<Node, "inputs" | "request" | "providerModule">>,
  { name: resourceName, parent }: { name: string; parent?: pulumi.Resource },
  outputs: string[] = [],
): pulumi.Inputs {
  const input = (key: "format" | "identifier" | "context" | "name" | "settings"): Promise<unknown> =>
    node.then(({ inputs }) => inputs[key]);
  return {
    ...Object.fromEntries(outputs.map((name) => [name, undefined])),
    __provider: node.then(
      ({ providerModule = "pulumi-dockform/provider" }) =>
        `exports.handler = () => require(${JSON.stringify(providerModule)}).lifecycle("${kind}");`,
    ),
    format: input("format"),
    identifier: input("identifier"),
    context: input("context"),
    name: input("name"),
    settings: input("settings"),
    connection: node.then(({ inputs: { connection } }) =>
      connection?.secret || connection?.ssh ? pulumi.secret(connection) : connection,
    ),
    // `check` fills these in, and the engine encrypts what it returns under the key of a secret.
    digest: pulumi.secret(""),
    ...(kind === "context" && { formerHost: pulumi.secret("") }),
    // As an output, it would make the resource wait for its own parent.
    ownUrn: new Promise((resolve) => pulumi.createUrn(resourceName, typeOf(kind), parent).apply(resolve)),
    request: node.then(({ request }) => {
      const text = JSON.stringify({ ...request, isPreview: pulumi.runtime.isDryRun() });
      return request.args ? pulumi.secret(text) : text;
    }),
  };
}

/** An input that carries nothing but the dependencies of the given ones. `check` drops it. */
export function after(inputs: unknown): pulumi.Output<boolean> {
  return pulumi.unsecret(pulumi.output([inputs]).apply(() => true));
}

/** One registered child. `members` is what must be done before the node's dependents start. */
export interface Registered {
  child: Child;
  childName: string;
  node: Promise<Node>;
  members: pulumi.Resource[];
}

/** A resource inside the component. */
export class Child extends pulumi.CustomResource {
  declare readonly generation: pulumi.Output<number>;
  declare readonly existingId: pulumi.Output<string>;
  declare readonly services: pulumi.Output<unknown>;
  declare readonly secretServices: pulumi.Output<unknown>;

  constructor(
    kind: KindName,
    name: string,
    node: Promise<Node>,
    options: pulumi.CustomResourceOptions,
    needs?: object[],
  ) {
    const outputs = {
      volume: ["generation"],
      network: ["generation", "existingId"],
      stack: ["services", "secretServices"],
    }[kind as string];
    super(
      typeOf(kind),
      name,
      { ...propertiesOf(kind, node, { name, parent: options.parent }, outputs), after: needs && after(needs) },
      {
        ...options,
        aliases: [aliasAcrossLanguages(kind)],
        ...(kind === "stack" && { additionalSecretOutputs: ["secretServices"] }),
      },
    );
  }
}

/**
 * An error that Pulumi prints as its message alone. Once the program has returned, Pulumi prints a `RunError`'s stack,
 * and each input that fails with it tries to put its own name before the message.
 */
export function forUser(error: unknown): unknown {
  if (!(error instanceof DockformError)) return error;
  const message = printableByPulumi(error.message);
  const text = { get: () => message, set: () => undefined };
  return Object.defineProperties(new pulumi.RunError(message), {
    message: text,
    stack: text,
    cause: { value: error },
  });
}

export function reportingFaults<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw forUser(error);
  }
}
