import type * as docker from "@pulumi/docker";
import type * as pulumi from "@pulumi/pulumi";
import type { RenderedCompose } from "./compose-types";

/** A volume of a manifest. */
export interface DockformVolume {
  /** Its name on the daemon. A resource that uses this output waits for the volume. */
  readonly name: pulumi.Output<string>;
  /** Docker knows a volume by its name, so this is the same. */
  readonly id: pulumi.Output<string>;
  /** For `dependsOn`. */
  readonly resource: pulumi.Resource;
  /** Missing with the built-in back end, and when the deployment does not select the volume. */
  readonly docker?: docker.Volume;
}

/** A network of a manifest. */
export interface DockformNetwork {
  /** Its name on the daemon. A resource that uses this output waits for the network. */
  readonly name: pulumi.Output<string>;
  /** The daemon's ID, which changes when the network is recreated. */
  readonly id: pulumi.Output<string>;
  /** For `dependsOn`. */
  readonly resource: pulumi.Resource;
  /** Missing with the built-in back end, and when the deployment does not select the network. */
  readonly docker?: docker.Network;
}

/** A stack of a manifest. */
export interface DockformStack {
  /** The Compose project's name. */
  readonly projectName: pulumi.Output<string>;
  /**
   * By name, as the last `up` or `refresh` saw them. Empty for a stack that no run has selected, and unknown in a preview
   * that changes the stack. It is a secret if a secret has gone into an image, a container's name or a port.
   */
  readonly services: pulumi.Output<Record<string, DockformService>>;
  /** For `dependsOn`: what depends on it waits until the stack has come up. */
  readonly resource: pulumi.Resource;
  /**
   * The host's port on which a service publishes its port `target`. A fixed one is known in every preview, so what uses
   * it shows no change. A resource that uses this output waits for the stack.
   */
  port(service: string, target: number, protocol?: "tcp" | "udp" | "sctp"): pulumi.Output<number>;
  /**
   * A folder that its services write to, by its path in the Compose file, such as `./db`. A `VolumeSnapshot` or a
   * `VolumeRestore` takes it in a volume's place. Its `name` is the stack's and that path, as in `shop:./db`.
   */
  folder(path: string): DockformVolume;
  /**
   * The stack as Compose renders it, with its files merged and its variables filled in. It needs no daemon, so a unit test
   * can read it. It is a secret output, and no part of the state.
   */
  composeDocument(): pulumi.Output<RenderedCompose>;
}

export interface DockformService {
  /** The image's name, as the Compose document gives it. */
  image: string;
  /** One for each replica. */
  containers: { id: string; name: string }[];
  /** The published ports of all replicas. */
  ports: { target: number; published: number; protocol: string; hostIp: string }[];
}
