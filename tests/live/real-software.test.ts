/** The main job, on real software: nginx in front of an app that reads its pages from PostgreSQL. */
import { expect, test } from "vitest";
import { fetchPage } from "../rig/examples.mts";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { external, Project } from "../rig/project";

const PASSWORD = "s3cret $x 'y\\z";
const client = {
  image: "dockform-rig-postgres",
  environment: { PGHOST: "db", PGUSER: "postgres", PGPASSWORD: "${DB_PASSWORD}" },
};
/** Answers each request with the version and the table's rows. */
const APP = `#!/bin/sh
while read -r line && [ \${#line} -gt 1 ]; do :; done
printf 'HTTP/1.0 200 OK\\r\\n\\r\\n%s: ' "$VERSION"
psql -Atc 'select * from orders order by 1' | xargs
`;
const MIGRATIONS = {
  1: "create table if not exists orders (item text primary key); insert into orders values ('tea') on conflict do nothing;",
  2: "alter table orders add column if not exists amount int default 1;",
};

function shop(version) {
  const migrations = Object.entries(MIGRATIONS).filter(([number]) => number <= version);
  return {
    services: {
      db: {
        image: "dockform-rig-postgres",
        environment: { POSTGRES_PASSWORD: "${DB_PASSWORD}" },
        healthcheck: { test: "pg_isready -h 127.0.0.1 -U postgres", interval: "500ms", retries: 120 },
        volumes: ["rows§:/var/lib/postgresql/data"],
      },
      migrate: {
        ...client,
        command: ["psql", "-v", "ON_ERROR_STOP=1", "-c", migrations.map(([, sql]) => sql).join(" ")],
        depends_on: { db: { condition: "service_healthy" } },
      },
      app: {
        ...client,
        environment: { ...client.environment, VERSION: `v${version}` },
        command: ["nc", "-ll", "-p", "8000", "-e", "/app"],
        stop_signal: "SIGKILL",
        configs: [{ source: "app", target: "/app", mode: 0o555 }],
        depends_on: { migrate: { condition: "service_completed_successfully" } },
      },
      proxy: {
        image: "dockform-rig-nginx",
        ports: ["127.0.0.1::80"],
        volumes: ["shop§_nginx:/etc/nginx/conf.d:ro"],
        depends_on: { app: { condition: "service_started", restart: true } },
      },
    },
    configs: { app: { content: APP.replaceAll("$", () => "$$") } },
    volumes: external("rows§", "shop§_nginx"),
  };
}

const site = (more = "") => `server { listen 80; location / { proxy_pass http://app:8000; } ${more} }`;

test("a proxy, an app and a database go through a first deploy, an update, a config edit and a destroy", async ({
  skip,
}) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  const p = new Project({ "default/shop§/compose.yaml": shop(1), "default/shop§/volumes/nginx/default.conf": site() });
  await encrypted(p, "default/shop§/secrets.env", `DB_PASSWORD=${PASSWORD}\n`, await ageKey(p));
  p.manifest({ volumes: { "rows§": {} } }, { sops: { age: { key_file: "age.key" } } });
  p.program();
  const page = async (path = "") => fetchPage(`http://${await p.docker("port", "shop§-proxy-1", "80")}/${path}`).trim();
  const sql = (container, query) => p.docker("exec", container, "psql", "-U", "postgres", "-Atc", query);

  expect(await p.up()).not.toContain("s3cret");
  expect(await page()).toBe("v1: tea");
  await sql("shop§-db-1", "insert into orders values ('coffee')");

  p.write({ "default/shop§/compose.yaml": shop(2) });
  expect(await p.effectsOf(p.up)).toEqual({
    "shop§-app-1": "recreated",
    "shop§-migrate-1": "recreated",
    "shop§-proxy-1": "restarted",
  });
  expect(await page()).toBe("v2: coffee|1 tea|1");

  p.write({ "default/shop§/volumes/nginx/default.conf": site('location /ping { return 200 "pong"; }') });
  expect(await p.effectsOf(p.up)).toEqual({ "shop§-proxy-1": "restarted" });
  expect([await page("ping"), await page()]).toEqual(["pong", "v2: coffee|1 tea|1"]);
  await p.settled();
  expect(await p.pulumi("stack export")).not.toContain("s3cret");

  await p.destroy();
  expect(await p.everything()).toEqual([]);
  await p.dockform("volume restore rows§ latest --create");
  await p.up();
  expect(await page()).toBe("v2: coffee|1 tea|1");
});
