/** Small random Compose projects, and edits to them. Each service notes its events in /log/events. */
import fc from "fast-check";
import { offline } from "./project";

const sometimes = (oneIn: number) => fc.nat(oneIn - 1).map((number) => number === 0);

/** Each is below /m. The services write a file into `data`. */
const BINDS = { file: "./app.conf:/m/app.conf", folder: "./site:/m/site:ro", data: "./data:/m/data" };

const service = fc.record({
  kind: fc.constantFrom("server", "server", "checked", "job"),
  version: fc.nat(1),
  replicas: fc.constantFrom(1, 1, 1, 2),
  needs: fc.array(fc.record({ on: fc.nat(), waits: fc.boolean(), restart: sometimes(3), optional: sometimes(4) }), {
    maxLength: 2,
    size: "max",
  }),
  hooks: fc.subarray(["pre_start", "post_start", "pre_stop"]),
  files: fc.subarray(["config", "secret", "env_file"], { maxLength: 2 }),
  binds: fc.subarray(Object.keys(BINDS)),
  joins: fc.constantFrom(undefined, undefined, undefined, "network_mode", "pid", "volumes_from"),
  inProfile: sometimes(5),
});

const edit = fc.record({
  kind: fc.constantFrom(
    "version",
    "version",
    "version",
    "replicas",
    "config",
    "secret",
    "env_file",
    "file",
    "folder",
    "profile",
    "drop",
    "add",
    "stop",
    "remove",
  ),
  at: fc.nat(),
  added: service,
});

export const randomCase = fc.noBias(
  fc.record({
    services: fc.array(service, { minLength: 2, maxLength: 4, size: "max" }),
    profile: fc.boolean(),
    edits: fc.array(edit, { minLength: 1, maxLength: 3, size: "max" }),
  }),
);

export function firstVersion({ services, profile }) {
  return { services, profile, values: { config: 1, secret: 1, env_file: 1, file: 1, folder: 1 } };
}

/** The project after the edits. `stop` and `remove` are done to a container by hand, and are returned as `accidents`. */
export function afterEdits(first, edits) {
  const project = structuredClone(first);
  const accidents = [];
  for (const { kind, at, added } of edits) {
    const index = at % project.services.length;
    const target = project.services[index];
    if (kind === "version") target.version++;
    else if (kind === "replicas") target.replicas = 3 - target.replicas;
    else if (kind === "profile") project.profile = !project.profile;
    else if (kind === "add") project.services.push(added);
    else if (kind === "drop") project.services.length = Math.max(project.services.length - 1, 1);
    else if (kind in project.values) project.values[kind]++;
    else accidents.push({ command: kind === "stop" ? ["stop"] : ["rm", "--force"], service: `s${index}` });
  }
  return { project, accidents };
}

/** The services as a valid graph: each may depend on earlier ones, and only the last may join another. */
export function resolve({ services, profile }, { hooks = true } = {}) {
  return services.map((own, index) => {
    const needs = new Map();
    for (const { on, waits, restart, optional } of index > 0 ? own.needs : []) {
      const other = services[on % index];
      const awaited = { job: "service_completed_successfully", checked: "service_healthy" }[other.kind];
      const condition = (other.kind === "job" || waits) && awaited ? awaited : "service_started";
      needs.set(`s${on % index}`, { condition, restart, required: !optional && !other.inProfile });
    }
    const first = services[0];
    const mayJoin = index > 0 && index === services.length - 1 && first.kind !== "job" && !first.inProfile;
    const joins = mayJoin ? own.joins : undefined;
    // Compose 5.5 itself cannot run this hook for a service that has joined another's network.
    const possibleHooks = own.hooks.filter((hook) => hook !== "pre_start" || joins !== "network_mode");
    return {
      ...own,
      name: `s${index}`,
      needs,
      joins,
      hooks: hooks && own.kind !== "job" ? possibleHooks : [],
      files: own.files.filter((kind) => hooks || kind !== "config"),
      replicas: index === 0 || own.kind === "job" ? 1 : own.replicas,
      active: profile || !own.inProfile,
    };
  });
}

/** The stack's files. With `marked`, a label changes along with each config and secret, so that Compose notices too. */
export function filesOf(services, { values }, marked = false) {
  const note = (event) => `echo ${event} >>/log/events`;
  const definitions = services.map(
    ({ name, kind, version, replicas, needs, hooks, files, binds, joins, inProfile }) => {
      const row = binds.includes("data") ? `touch /m/data/${name}-${version}; ` : "";
      const work = `rm -f /ready; ${row}${kind === "server" ? "" : "sleep 0.4; "}${note(`ready ${name}`)}; touch /ready`;
      const copied = files.filter((file) => file !== "env_file");
      const definition = {
        ...offline,
        command: ["sh", "-c", `${note(`start ${name}`)}; ${work}${kind === "job" ? "" : "; exec sleep 86400"}`],
        environment: { VERSION: String(version) },
        volumes: ["log:/log", ...binds.map((kind) => BINDS[kind])],
        deploy: { replicas },
        depends_on: Object.fromEntries(needs),
        labels: marked ? { marker: copied.map((file) => values[file]).join() } : undefined,
        ...(kind === "checked" && { healthcheck: { test: "test -e /ready", interval: "1s", retries: 200 } }),
        ...Object.fromEntries(hooks.map((hook) => [hook, [{ command: ["sh", "-c", note(`${hook} ${name}`)] }]])),
        ...Object.fromEntries(copied.map((file) => [`${file}s`, [{ source: file, target: `/${file}` }]])),
        ...(files.includes("env_file") && { env_file: "app.env" }),
        ...(joins && { [joins]: joins === "volumes_from" ? ["s0"] : "service:s0" }),
        ...(inProfile && { profiles: ["extra"] }),
      };
      return [name, definition];
    },
  );
  const hasConfig = services.some(({ files }) => files.includes("config"));
  return {
    "compose.yaml": {
      services: { ...Object.fromEntries(definitions), always: offline },
      volumes: { log: { external: true, name: "${COMPOSE_PROJECT_NAME}-log" } },
      secrets: { secret: { environment: "TOKEN" } },
      ...(hasConfig && { configs: { config: { content: `config-${values.config}` } } }),
    },
    ".env": `TOKEN=token-${values.secret}`,
    "app.env": `FROM_FILE=${values.env_file}`,
    "app.conf": `file-${values.file}`,
    "site/index.html": `folder-${values.folder}`,
    [`site/${values.folder}/page`]: "page",
    [`site/${values.folder - 1}`]: null,
  };
}
