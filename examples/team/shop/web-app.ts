import * as pulumi from "@pulumi/pulumi";
import { type ComposeService, Dockform, type DockformStack } from "pulumi-dockform";

export interface WebAppArgs {
  /** Traefik sends the requests for this name to the app's port 80. */
  hostname: pulumi.Input<string>;
  /** The name of Traefik's network. */
  proxyNetwork: pulumi.Input<string>;
  /** The app's container, without the keys that the component sets. */
  service: Omit<ComposeService, "labels" | "networks" | "volumes">;
  /** Files that the app finds in the folder `path`. */
  files: { path: string; content: Record<string, pulumi.Input<string>> };
}

/** An app behind the shared Traefik. Each Pulumi stack gets a copy of its own, also on the same host. */
export class WebApp extends pulumi.ComponentResource {
  readonly stack: DockformStack;

  constructor(name: string, args: WebAppArgs, options?: pulumi.ComponentResourceOptions) {
    super("team:index:WebApp", name, {}, options);
    const identifier = `team-${name}-${pulumi.getStack()}`;
    const volume = `${identifier}-files`;

    const app: ComposeService = {
      restart: "unless-stopped",
      ...args.service,
      networks: ["edge"],
      volumes: [`files:${args.files.path}:ro`],
      labels: {
        "traefik.docker.network": args.proxyNetwork,
        [`traefik.http.routers.${identifier}.rule`]: pulumi.interpolate`Host("${args.hostname}")`,
        [`traefik.http.services.${identifier}.loadbalancer.server.port`]: "80",
      },
    };

    const project = new Dockform(
      name,
      {
        backend: new pulumi.Config().get<"docker" | "builtin">("backend"),
        manifest: {
          identifier,
          contexts: { default: {} },
          stacks: {
            "default/web": {
              project: { name: identifier },
              compose: {
                services: { app },
                networks: { edge: { external: true, name: args.proxyNetwork } },
                volumes: { files: { external: true, name: volume } },
              },
              filesets: { files: { targetVolume: volume, content: args.files.content } },
            },
          },
        },
      },
      { parent: this },
    );

    this.stack = project.stack("web");
    this.registerOutputs();
  }
}
