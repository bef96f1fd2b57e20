import * as hcloud from "@pulumi/hcloud";
import * as pulumi from "@pulumi/pulumi";
import * as tls from "@pulumi/tls";
import { Dockform } from "pulumi-dockform";

const userKey = new tls.PrivateKey("deploy", { algorithm: "ED25519" });
// The server is given its host key, so that even the first connection is checked.
const hostKey = new tls.PrivateKey("host", { algorithm: "ED25519" });

const server = new hcloud.Server("web", {
  serverType: "cx23",
  image: "docker-ce",
  sshKeys: [new hcloud.SshKey("deploy", { publicKey: userKey.publicKeyOpenssh }).id],
  userData: pulumi.interpolate`#cloud-config\n${pulumi.jsonStringify({
    ssh_keys: { ed25519_private: hostKey.privateKeyOpenssh, ed25519_public: hostKey.publicKeyOpenssh },
  })}`,
});

new Dockform("site", {
  // The docker plugin cannot take a key that is on no disk.
  backend: "builtin",
  manifest: {
    identifier: "site",
    contexts: {
      prod: {
        host: pulumi.interpolate`ssh://root@${server.ipv4Address}`,
        ssh: { privateKey: userKey.privateKeyOpenssh, hostKey: hostKey.publicKeyOpenssh },
        connectTimeout: "5m",
      },
    },
    stacks: {
      "prod/web": {
        compose: {
          services: {
            nginx: {
              image: "nginx:1.29-alpine",
              restart: "unless-stopped",
              ports: ["80:80"],
              volumes: ["pages:/usr/share/nginx/html:ro"],
            },
          },
          volumes: { pages: { external: true } },
        },
        filesets: {
          pages: { targetVolume: "pages", content: { "index.html": pulumi.interpolate`<h1>${server.name}</h1>\n` } },
        },
      },
    },
  },
});

export const url = pulumi.interpolate`http://${server.ipv4Address}`;
