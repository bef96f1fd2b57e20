import * as pulumi from "@pulumi/pulumi";
import { Dockform, VolumeSnapshot } from "pulumi-dockform";

const config = new pulumi.Config();
const version = config.get("version") ?? "17-alpine";

const project = new Dockform("backup", {
  backend: config.get<"docker" | "builtin">("backend"),
  manifest: {
    identifier: "backup",
    contexts: {
      default: {
        host: config.get("host"),
        // It is read only when the volume is created, as it is on a new host.
        volumes: { "backup-db": { restoreFrom: config.get("restoreFrom") } },
      },
    },
    stacks: {
      "default/db": {
        project: { name: "backup-db" },
        compose: {
          services: {
            postgres: {
              image: `postgres:${version}`,
              restart: "unless-stopped",
              environment: { POSTGRES_PASSWORD: config.requireSecret("password") },
              healthcheck: { test: ["CMD", "pg_isready", "-U", "postgres"], interval: "1s", retries: 60 },
              volumes: ["backup-db:/var/lib/postgresql/data"],
            },
          },
          volumes: { "backup-db": { external: true } },
        },
      },
    },
  },
});

// The stack waits for this, so a new version is deployed only after the old one's data is saved.
const snapshot = new VolumeSnapshot("before-upgrade", {
  volume: project.volume("backup-db"),
  triggers: [version, config.get("backup")],
  stopContainers: true,
  keep: 5,
});

export const latest = snapshot.path;
