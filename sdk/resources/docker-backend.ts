import { resolve } from "node:path";
import type * as docker from "@pulumi/docker";
import * as pulumi from "@pulumi/pulumi";
import { about, type NetworkSpec, type VolumeSpec } from "../../provider/basics";
import { unknownOutput } from "../../provider/component";
import { type Endpoint, IDENTIFIER, resolveEndpoint } from "../../provider/projects";
import { needsBuiltin } from "../desired/component";
import type { Path } from "../manifest/problems";
import { forUser, type Registered } from "./child";
import type { Node } from "./graph";
import { type ManifestInputs, settle } from "./inputs";

/** Our resource for a volume or a network, which stands in front of the plugin's. */
export interface Guard extends Registered {
  /** The volume's or the network's name, and its place in the manifest. */
  name: string;
  at: Path;
  /** It has `destroy: false`. */
  isKept: boolean;
}

/**
 * The `@pulumi/docker` resources of one context. They only create: alone, a `docker.Volume` takes over any volume of
 * its name and later force-deletes it. So they are retained and ignore changes, and our resource in front of each
 * judges drift and removes.
 */
export class DockerBackend {
  private readonly docker = require("@pulumi/docker") as typeof docker;
  private readonly provider: docker.Provider;

  constructor(
    private readonly parent: pulumi.Resource,
    private readonly identifier: string,
    private readonly inputs: ManifestInputs,
    context: Registered & { name: string },
  ) {
    const endpoint = context.node.then(({ inputs: { connection } }) => {
      try {
        if (!connection) return undefined;
        const found = resolveEndpoint(connection);
        return { url: found.url, certPath: certPathOf(found), secret: connection.secret };
      } catch (error) {
        throw forUser(about(`context ${context.name}`, error));
      }
    });
    const host = endpoint.then((found) => {
      if (!found) return unknownOutput<string>();
      return found.secret ? pulumi.secret(found.url) : found.url;
    });
    this.provider = new this.docker.Provider(
      context.childName,
      // Empty values keep DOCKER_CONTEXT and DOCKER_CERT_PATH out.
      { host: pulumi.output(host), context: "", certPath: endpoint.then((found) => found?.certPath ?? "") },
      { parent, dependsOn: context.child },
    );
  }

  volume(guard: Guard): docker.Volume {
    const { name, at, node } = guard;
    const field = this.fieldsOf<VolumeSpec>(at, node);
    // Mount options often hold a password.
    const driverOpts = field((spec) => spec.driverOpts && pulumi.secret(spec.driverOpts));
    const args = { name, labels: this.labels(node), driver: field((spec) => spec.driver), driverOpts };
    return new this.docker.Volume(namesOf(guard).name, args as docker.VolumeArgs, this.options(guard, args));
  }

  network(guard: Guard): docker.Network {
    const { name, at, node } = guard;
    const field = this.fieldsOf<NetworkSpec>(at, node);
    const args = {
      name,
      labels: this.labels(node),
      driver: field((spec) => spec.driver),
      options: field((spec) => spec.options),
      internal: field((spec) => spec.internal),
      attachable: field((spec) => spec.attachable),
      ipv6: field((spec) => spec.ipv6),
      ipamDriver: field(() => "default"),
      ipamConfigs: field(
        ({ subnet, gateway, ipRange, auxAddresses }) =>
          subnet && [{ subnet, gateway, ipRange, auxAddress: auxAddresses }],
      ),
    };
    // `import` takes a plain string, and only a transform can wait for one.
    const importExisting: pulumi.ResourceTransform = async ({ props, opts }) => {
      const id = await settle(guard.child.existingId);
      return id.known && id.value ? { props, opts: { ...opts, import: id.value as string } } : undefined;
    };
    return new this.docker.Network(namesOf(guard).name, args as docker.NetworkArgs, {
      ...this.options(guard, args),
      transforms: [importExisting],
    });
  }

  private options(guard: Guard, args: object): pulumi.CustomResourceOptions {
    const { parent, provider } = this;
    // Never protected: the engine must be free to drop or replace what is only a mirror of the guard.
    return {
      parent,
      provider,
      aliases: [{ name: namesOf(guard).alias }],
      dependsOn: guard.child,
      protect: false,
      retainOnDelete: true,
      // Only the engine understands "*". The plugin would replace a network for the gateway that Docker 29 fills in.
      ignoreChanges: ["*", ...Object.keys(args)],
      // Pulumi's mocks give no such output, and its SDK cannot send a trigger that is undefined.
      replacementTrigger: guard.child.generation.apply((generation) => generation ?? 0),
    };
  }

  private labels(node: Promise<Node>): pulumi.Output<unknown> {
    const labels = [{ label: IDENTIFIER, value: this.identifier }];
    return pulumi.output(node.then(({ inputs }) => (inputs.connection ? labels : unknownOutput())));
  }

  /**
   * While the host is unknown, so are the labels and these. The plugin then checks no input, and what its check adds in
   * the `up` would break a saved plan.
   */
  private fieldsOf<Spec>(at: Path, node: Promise<Node>): (pick: (spec: Spec) => unknown) => pulumi.Output<unknown> {
    return (pick) =>
      pulumi.output(
        node.then(({ spec, inputs }) => {
          if (!spec || !inputs.connection) return unknownOutput();
          const value = pick(spec as Spec);
          return value !== undefined && this.inputs.isSecret(at) ? pulumi.secret(value) : value;
        }),
      );
  }
}

/**
 * Before a destroy, Pulumi lists retained resources as left "in your environment". So the name of one that goes all the
 * same says that, briefly enough for Pulumi's table. Release 0.1 gave all of them the plain name.
 */
function namesOf({ childName, isKept }: Guard): { name: string; alias: string } {
  const marked = `${childName} (destroy DELETES it)`;
  return isKept ? { name: childName, alias: marked } : { name: marked, alias: childName };
}

/** The plugin gets the folder of the TLS data: given the data itself, it lets DOCKER_HOST beat its `host`. */
function certPathOf({ kind, tls }: Endpoint): string {
  if (tls && !(tls.verify && tls.ca && tls.cert && tls.key))
    throw needsBuiltin("the docker plugin needs verified TLS, with ca.pem, cert.pem and key.pem");
  if (!tls && kind !== "ssh" && process.env.DOCKER_CERT_PATH)
    throw needsBuiltin("the docker plugin cannot reach a daemon without TLS while DOCKER_CERT_PATH is set");
  return tls ? resolve(tls.folder) : "";
}
