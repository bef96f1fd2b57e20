import * as pulumi from "@pulumi/pulumi";
import { WebApp } from "./web-app";

const proxy = new pulumi.StackReference(`${pulumi.getOrganization()}/proxy/shared`);
const hostname = new pulumi.Config().get("hostname") ?? `${pulumi.getStack()}.shop.localhost`;

export const shop = new WebApp("shop", {
  hostname,
  proxyNetwork: proxy.requireOutput("network"),
  service: { image: "nginx:1.29-alpine" },
  files: { path: "/usr/share/nginx/html", content: { "index.html": `<h1>${pulumi.getStack()}</h1>\n` } },
});

export const url = pulumi.interpolate`http://${hostname}:${proxy.requireOutput("port")}`;
