import * as pulumi from "@pulumi/pulumi";
import { Dockform } from "pulumi-dockform";

const config = new pulumi.Config();
const identifier = `team-proxy-${pulumi.getStack()}`;
const edge = `${identifier}-edge`;
const publicPort = config.getNumber("port");

const project = new Dockform("proxy", {
  backend: config.get<"docker" | "builtin">("backend"),
  manifest: {
    identifier,
    contexts: { default: { networks: { [edge]: {} } } },
    stacks: {
      "default/proxy": {
        project: { name: identifier },
        compose: {
          services: {
            traefik: {
              image: "traefik:v3.7.1",
              restart: "unless-stopped",
              command: [
                "traefik",
                "--entrypoints.web.address=:80",
                "--global.checknewversion=false",
                // Traefik sees every container on the host, and can reach only those on its network.
                `--providers.docker.constraints=Label("traefik.docker.network", "${edge}")`,
              ],
              ports: [publicPort ? `${publicPort}:80` : "127.0.0.1::80"],
              networks: ["edge"],
              volumes: ["/var/run/docker.sock:/var/run/docker.sock:ro"],
            },
          },
          networks: { edge: { external: true, name: edge } },
        },
      },
    },
  },
});

export const network = project.network(edge).name;
export const port = project.stack("proxy").port("traefik", 80);
