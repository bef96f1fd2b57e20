/** Updates under a steady load. The proxies have the settings that docs/proxies.md gives. */
import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { execa } from "execa";
import { REPO } from "../rig/examples.mts";
import { APPLY } from "./fleet.mts";
import { rows } from "./measure.mts";
import { Site } from "./site.mts";

const UPDATES = 10;
const SOCKET = (process.env.DOCKER_HOST ?? "").replace("unix://", "");
const PORT = 18_080;
const PUBLISHED = { ports: [`127.0.0.1:${PORT}:80`] };
const NGINX = { image: "dockform-rig-nginx", restart: "unless-stopped" };

const page = (version: number | string): string => `server { listen 80; return 200 "version ${version}"; }`;
const BROKEN_PAGE = page("broken").replace('";', '"');

const START_FIRST = {
  healthcheck: {
    test: "test ! -e /tmp/draining && wget -qO- 127.0.0.1",
    interval: "1s",
    retries: 1,
    start_period: "30s",
  },
  deploy: { update_config: { order: "start-first" } },
};

const CADDYFILE = `:80 {
  reverse_proxy {
    dynamic a app 80 {
      refresh 1s
    }
    lb_try_duration 10s
    lb_try_interval 100ms
    transport http {
      dial_timeout 500ms
    }
  }
}`;

const NGINX_PROXY = `server {
  listen 80;
  resolver 127.0.0.11 valid=1s;
  location / {
    set $$app app;
    proxy_pass http://$$app;
    proxy_connect_timeout 500ms;
    proxy_next_upstream error timeout;
  }
}`;

const PROXIES = {
  Traefik: {
    proxy: {
      image: "dockform-rig-traefik",
      command: [
        "traefik",
        "--entrypoints.web.address=:80",
        "--providers.docker.exposedbydefault=false",
        "--global.checknewversion=false",
      ],
      volumes: [`${SOCKET}:/var/run/docker.sock:ro`],
    },
    app: {
      labels: {
        "traefik.enable": "true",
        "traefik.http.routers.app.rule": "PathPrefix(`/`)",
        "traefik.http.services.app.loadbalancer.server.port": "80",
      },
      tmpfs: ["/tmp"],
      pre_stop: [{ command: ["sh", "-c", "touch /tmp/draining; sleep 5"] }],
    },
  },
  Caddy: {
    proxy: {
      image: "dockform-rig-caddy",
      command: ["caddy", "run", "--adapter=caddyfile", "--config=/caddy"],
      configs: ["caddy"],
    },
    app: {},
  },
  nginx: {
    proxy: { ...NGINX, configs: [{ source: "nginx", target: "/etc/nginx/conf.d/default.conf" }] },
    app: { deploy: { update_config: { order: "start-first", monitor: "2s" } } },
  },
};

interface Load {
  sent: number;
  failed: number;
  causes: string[];
  outage: number;
  versions: number;
}

/** The rig's daemons publish their ports on the loopback of their own network namespace. */
async function underLoad(work: () => Promise<void>): Promise<Load> {
  const namespace = `/run/netns/${basename(dirname(SOCKET))}-${basename(SOCKET, ".sock")}`;
  const command = [process.execPath, join(import.meta.dirname, "load.mts"), `http://127.0.0.1:${PORT}/`];
  const [program, ...args] = existsSync(namespace) ? ["nsenter", `--net=${namespace}`, ...command] : command;
  const load = execa(program as string, args);
  try {
    await work();
    await sleep(2000);
  } finally {
    load.stdin.end();
  }
  return JSON.parse((await load).stdout);
}

function writeStack(site: Site, text: string, app: object, proxy?: object): void {
  site.write("dockform.yml", { identifier: site.name, contexts: { default: {} } });
  site.write(`default/${site.name}/compose.yaml`, {
    services: {
      app: { ...NGINX, configs: [{ source: "page", target: "/etc/nginx/conf.d/default.conf" }], ...app },
      proxy,
    },
    configs: { page: { content: text }, caddy: { content: CADDYFILE }, nginx: { content: NGINX_PROXY } },
  });
}

async function mustFail(deploy: Promise<unknown>): Promise<void> {
  if (
    await deploy.then(
      () => true,
      () => false,
    )
  )
    throw new Error("a broken release was deployed");
}

/** Ten good releases and then a broken one. */
async function benchReleases(name: string, write: (site: Site, text: string) => void): Promise<void> {
  await Site.use(async (site) => {
    const deploy = (text: string): Promise<unknown> => {
      write(site, text);
      return site.dockform(APPLY)();
    };
    await deploy(page(0));
    const { sent, failed, causes, versions } = await underLoad(async () => {
      for (let version = 1; version <= UPDATES; version++) await deploy(page(version));
      await mustFail(deploy(BROKEN_PAGE));
    });
    const isMet = failed === 0 && versions === UPDATES + 1;
    const measured = `${failed} of ${sent} requests failed ${causes.join(", ")}`.trim();
    rows.push([name, measured, `${versions} versions seen`, "", "none", isMet ? "yes" : "**no**"]);
    console.error(`  ${name}: ${measured}`);
  });
}

export async function benchUpdates(): Promise<void> {
  await execa(join(REPO, "scripts/rig"), ["proxies"], { stdio: "inherit" });
  for (const [name, { proxy, app }] of Object.entries(PROXIES)) {
    await benchReleases(`Start-first behind ${name}`, (site, text) =>
      writeStack(site, text, { ...START_FIRST, ...app }, { ...proxy, ...PUBLISHED }),
    );
  }
  await benchReleases("Reloads of nginx", (site, text) => {
    const volume = `${site.name}_conf`;
    const stack = { filesets: { conf: { reload: ["nginx", "-s", "reload"] } } };
    site.write("dockform.yml", {
      identifier: site.name,
      contexts: { default: {} },
      stacks: { [`default/${site.name}`]: stack },
    });
    site.write(`default/${site.name}/volumes/conf/site.conf`, text);
    site.write(`default/${site.name}/compose.yaml`, {
      services: { proxy: { ...NGINX, ...PUBLISHED, volumes: [`${volume}:/etc/nginx/conf.d:ro`] } },
      volumes: { [volume]: { external: true } },
    });
  });
  await Site.use(async (site) => {
    writeStack(site, page(0), PUBLISHED);
    await site.dockform(APPLY)();
    writeStack(site, BROKEN_PAGE, PUBLISHED);
    const { outage } = await underLoad(() => mustFail(site.dockform(APPLY)()));
    rows.push([
      "Outage of a crashing release, stop-first",
      `${outage.toFixed(1)} s`,
      "",
      "",
      "at most 10 s",
      outage <= 10 ? "yes" : "**no**",
    ]);
  });
}
