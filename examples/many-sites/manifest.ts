import * as pulumi from "@pulumi/pulumi";
import { defineManifest, type StackSpec } from "pulumi-dockform";

export const sites = ["blog", "docs", "status"];

const identifier = `many-sites-${pulumi.getStack()}`;

function site(name: string): StackSpec {
  const volume = `${identifier}-${name}`;
  return {
    compose: {
      name: volume,
      services: {
        nginx: {
          image: "nginx:1.29-alpine",
          restart: "unless-stopped",
          ports: ["127.0.0.1::80"],
          volumes: ["pages:/usr/share/nginx/html:ro"],
        },
      },
      volumes: { pages: { name: volume, external: true } },
    },
    filesets: { pages: { targetVolume: volume, content: { "index.html": `<h1>${name}</h1>\n` } } },
  };
}

export const manifest = defineManifest({
  identifier,
  contexts: { default: {} },
  stacks: Object.fromEntries(sites.map((name) => [`default/${name}`, site(name)])),
});
