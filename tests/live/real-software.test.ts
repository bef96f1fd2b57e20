/** The main job, on real software: nginx in front of a built app that reads its pages from PostgreSQL, over SSH. */
import { expect, test } from "vitest";
import { fetchPage } from "../rig/examples.mts";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { external, FIRST_HOST, Project, SECOND_HOST } from "../rig/project";
import { NEEDS_SSHD, sshServer } from "../rig/servers";

const PASSWORD = "s3cret $x 'y\\z";
const environment = { PGHOST: "db", PGUSER: "postgres", PGPASSWORD: "${DB_PASSWORD}" };
/** Answers each request with the version and the table's rows. */
const appOf = (version) => `#!/bin/sh
while read -r line && [ \${#line} -gt 1 ]; do :; done
printf 'HTTP/1.0 200 OK\\r\\n\\r\\n%s: ' v${version}
psql -Atc 'select * from orders order by 1' | xargs
`;
const DOCKERFILE = `FROM dockform-rig-postgres
COPY app /app
RUN chmod 755 /app
CMD ["sh", "-c", "sh -n /app && exec nc -ll -p 8000 -e /app"]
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
        healthcheck: { test: "pg_isready -h 127.0.0.1 -U postgres", interval: "2s", retries: 30 },
        volumes: ["rows§:/var/lib/postgresql/data"],
      },
      migrate: {
        image: "dockform-rig-postgres",
        environment,
        command: ["psql", "-v", "ON_ERROR_STOP=1", "-c", migrations.map(([, sql]) => sql).join(" ")],
        depends_on: { db: { condition: "service_healthy" } },
      },
      app: {
        build: "app",
        environment,
        stop_signal: "SIGKILL",
        depends_on: { migrate: { condition: "service_completed_successfully" } },
      },
      proxy: {
        image: "dockform-rig-nginx",
        ports: ["127.0.0.1::80"],
        volumes: ["shop§_nginx:/etc/nginx/conf.d:ro"],
        depends_on: { app: { condition: "service_started", restart: true } },
      },
    },
    volumes: external("rows§", "shop§_nginx"),
  };
}

const site = (more = "") => `server { listen 80; location / { proxy_pass http://app:8000; } ${more} }`;

const release = (version, app = appOf(version)) => ({
  "default/shop§/compose.yaml": shop(version),
  "default/shop§/app/Dockerfile": DOCKERFILE,
  "default/shop§/app/app": app,
});

test("a proxy, an app and a database go through a release, a broken one, a config edit and a destroy", async ({
  skip,
}) => {
  if (NEEDS_AGE || NEEDS_SSHD) skip(NEEDS_AGE || NEEDS_SSHD);
  const p = new Project(
    { ...release(1), "default/shop§/volumes/nginx/default.conf": site() },
    SECOND_HOST || FIRST_HOST,
  );
  await (await sshServer(p, p.host)).start();
  await encrypted(p, "default/shop§/secrets.env", `DB_PASSWORD=${PASSWORD}\n`, await ageKey(p));
  p.manifest({ host: "ssh://box", volumes: { "rows§": {} } }, { sops: { age: { key_file: "age.key" } } });
  p.program();
  const page = async (path = "") =>
    fetchPage(`http://${await p.docker("port", "shop§-proxy-1", "80")}/${path}`, p.host).trim();
  const sql = (container, query) => p.docker("exec", container, "psql", "-U", "postgres", "-Atc", query);

  expect(await p.up()).not.toContain("s3cret");
  expect(await page()).toBe("v1: tea");
  await sql("shop§-db-1", "insert into orders values ('coffee')");

  p.write(release(2));
  expect(await p.effectsOf(p.up)).toEqual({
    "shop§-app-1": "recreated",
    "shop§-migrate-1": "recreated",
    "shop§-proxy-1": "restarted",
  });
  expect(await page()).toBe("v2: coffee|1 tea|1");

  p.write(release(2, "if then"));
  expect(await p.up({ code: null })).toMatch(/Rolled back, and these services run as before: app, proxy\./);
  expect(await page()).toBe("v2: coffee|1 tea|1");
  p.write(release(2));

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
