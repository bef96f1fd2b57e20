import * as pulumi from "@pulumi/pulumi";

/** Stands for a cloud provider's server. It hands out the address that it was given, and makes up a password. */
export class Server extends pulumi.dynamic.Resource {
  declare readonly dockerHost: pulumi.Output<string>;
  declare readonly password: pulumi.Output<string>;

  constructor(name: string, address: string) {
    const provider: pulumi.dynamic.ResourceProvider = {
      create: async () => ({
        id: name,
        outs: { dockerHost: address, password: `pa$$${require("node:crypto").randomUUID()}` },
      }),
    };
    super(provider, name, { dockerHost: undefined, password: undefined }, { additionalSecretOutputs: ["password"] });
  }
}

/** Stands for a load balancer's target, or a monitor's check: anything that needs a published port. */
export class Target extends pulumi.dynamic.Resource {
  declare readonly address: pulumi.Output<string>;

  constructor(name: string, port: pulumi.Input<number>) {
    const outs = (inputs: { port: number }) => ({ ...inputs, address: `127.0.0.1:${inputs.port}` });
    const provider: pulumi.dynamic.ResourceProvider = {
      create: async (inputs) => ({ id: name, outs: outs(inputs) }),
      update: async (_id, _olds, inputs) => ({ outs: outs(inputs) }),
    };
    super(provider, name, { port, address: undefined });
  }
}
