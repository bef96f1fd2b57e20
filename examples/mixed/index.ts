import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";
import { Server, Target } from "./resources";

const config = new pulumi.Config();
const server = new Server("server", config.require("host"));
const identifier = `mixed-${pulumi.getStack()}`;
const edge = `${identifier}-edge`;

const project = new Dockform("app", {
  backend: config.get<"docker" | "builtin">("backend"),
  manifest: {
    identifier,
    contexts: { main: { host: server.dockerHost, networks: { [edge]: {} } } },
    stacks: {
      "main/web": {
        project: { name: `${identifier}-web` },
        compose: {
          services: {
            nginx: {
              image: "nginx:1.29-alpine",
              ports: ["127.0.0.1::80"],
              networks: ["edge"],
              environment: { ADMIN_PASSWORD: server.password },
            },
          },
          networks: { edge: { external: true, name: edge } },
        },
      },
    },
  },
});

export const address = new Target("web", project.stack("web").port("nginx", 80)).address;
export const password = server.password;
