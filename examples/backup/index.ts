import * as pulumi from "@pulumi/pulumi";
import { Dockform, VolumeSnapshot } from "pulumi-dockform";

const config = new pulumi.Config();
const version = config.get("version") ?? "17-alpine";
const identifier = `backup-${pulumi.getStack()}`;
const volume = `${identifier}-db`;

const project = new Dockform("backup", {
  backend: config.get<"docker" | "builtin">("backend"),
  manifest: {
    identifier,
    contexts: {
      default: {
        host: config.get("host"),
        // It is read only when the volume is created, as it is on a new host.
        volumes: { [volume]: { restoreFrom: config.get("restoreFrom") } },
      },
    },
    stacks: {
      "default/db": {
        project: { name: `${identifier}-db` },
        compose: {
          services: {
            postgres: {
              image: `postgres:${version}`,
              restart: "unless-stopped",
              environment: { POSTGRES_PASSWORD: config.requireSecret("password") },
              healthcheck: { test: ["CMD", "pg_isready", "-U", "postgres"], interval: "1s", retries: 60 },
              volumes: ["data:/var/lib/postgresql/data"],
            },
          },
          volumes: { data: { external: true, name: volume } },
        },
      },
    },
  },
});

// The stack waits for this, so a new version is deployed only after the old one's data is saved.
const snapshot = new VolumeSnapshot("before-upgrade", {
  volume: project.volume(volume),
  triggers: [version, config.get("backup")],
  stopContainers: true,
  keep: 5,
});

export const latest = snapshot.path;
