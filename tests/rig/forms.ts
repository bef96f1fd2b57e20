/** Each form of manifest is a project of its own. All are components of one program, so that they share its runs. */
import { expect, test } from "vitest";
import { FIRST_HOST, Project, SECOND_HOST } from "./project";
import { dockerContexts, ownDaemon } from "./servers";

/** The daemon behind each named Docker context. */
export const hosts = {
  default: FIRST_HOST,
  trial: FIRST_HOST,
  staging: SECOND_HOST,
  live: SECOND_HOST || FIRST_HOST,
  swarm: "",
};

const forms = [];

/** `write` fills the form's project, and returns its checks: `deployed(preview)`, and maybe `destroyed()`. */
export function form(name: string, write: (p: Project, program: Project) => Promise<object>, needs?: string | false) {
  if (needs) test(name, ({ skip }) => skip(needs));
  else forms.push({ name, write });
}

export const inside = (p: Project, stack: string, script: string, host = p.host) =>
  p.docker("-H", host, "exec", `${stack}§-app-1`, "sh", "-ec", script);

/** Takes all forms through a preview, an up, a settled preview and a destroy. */
export async function roundTrip() {
  if (SECOND_HOST) hosts.swarm = (await ownDaemon()).host;
  const program = new Project();
  await dockerContexts(
    program,
    Object.fromEntries(Object.entries(hosts).filter(([name, host]) => host && name !== "default")),
  );
  const all = [];
  for (const { name, write } of forms) {
    const p = new Project();
    all.push({ name, p, ...(await write(p, program)) });
  }
  const forEach = async (check) => {
    for (const one of all) await check(one).catch((cause) => Promise.reject(new Error(`in "${one.name}"`, { cause })));
  };
  const daemons = [...new Set(Object.values(hosts))].filter(Boolean);
  const expectNothing = async ({ p }) =>
    expect((await Promise.all(daemons.map((host) => p.everything(host)))).flat()).toEqual([]);
  program.program(
    all.map(({ p }) => `new Dockform("t${p.suffix}", { backend, manifest: ${JSON.stringify(p.dir)} });`).join("\n"),
  );

  const preview = await program.preview();
  await forEach(expectNothing);
  await program.up();
  await forEach(({ p, deployed }) => deployed(p.contract(preview)));
  await program.settled();
  await program.destroy();
  await forEach(expectNothing);
  await forEach(async ({ destroyed }) => destroyed?.());
}
