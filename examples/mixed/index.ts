import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";
import { Server, Target } from "./resources";

const config = new pulumi.Config();
const server = new Server("server", config.require("host"));

const project = new Dockform("app", {
  backend: config.get<"docker" | "builtin">("backend"),
  manifest: {
    identifier: "mixed",
    contexts: { main: { host: server.dockerHost, networks: { "mixed-edge": {} } } },
    stacks: {
      "main/web": {
        project: { name: "mixed-web" },
        compose: {
          services: {
            nginx: {
              image: "nginx:1.29-alpine",
              ports: ["127.0.0.1::80"],
              networks: ["mixed-edge"],
              environment: { ADMIN_PASSWORD: server.password },
            },
          },
          networks: { "mixed-edge": { external: true } },
        },
      },
    },
  },
});

const port = project.stack("web").services.apply(({ nginx }) => nginx?.ports[0]?.published ?? 0);

export const address = new Target("web", port).address;
export const password = server.password;
