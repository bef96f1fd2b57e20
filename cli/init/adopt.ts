/** Writes the manifest for a project that runs under plain Compose. It changes nothing on the host. */

import { relative, resolve } from "node:path";
import { inputError, ownCommand } from "../../provider/basics";
import { connect, listContainers, PROJECT } from "../../provider/command";
import { COMPOSE_FILES, firstFile, isFile, isFolder } from "../../sdk/manifest/discovery";
import { print, warn } from "../output";
import { collectPlan, selectProject } from "../planning";
import { freeIdentifier, hostOfActiveContext } from "./defaults";
import { ignoreOwnFiles, manifestText, writeNew } from "./files";
import { findInvocation } from "./invocation";

export interface AdoptionFlags {
  context?: string;
  host?: string;
  projectName?: string;
}

export async function adopt(
  given: string,
  folder: string,
  { context = "default", host = hostOfActiveContext(context), projectName }: AdoptionFlags,
): Promise<void> {
  const file = isFolder(given) ? firstFile(resolve(given), COMPOSE_FILES) : resolve(given);
  if (!file || !isFile(file)) throw inputError(`there is no Compose file at ${given}`);
  const daemon = await connect({ context, host });
  const containers = (await listContainers(daemon.docker, { label: [PROJECT] })).filter(({ oneOff }) => !oneOff);
  const { source, hostDir } = await findInvocation(file, daemon, containers, projectName);
  const own = containers.filter(({ project }) => project === source.project);

  const fromRoot = (paths: string[]): string[] | undefined =>
    paths.length > 0 ? paths.map((path) => relative(source.root, path)) : undefined;
  const stack = {
    root: relative(folder, source.root) || ".",
    files: fromRoot(source.files),
    project: { name: source.project },
    profiles: source.profiles.length > 0 ? source.profiles : undefined,
    "env-file": fromRoot(source.envFiles),
    host_dir: hostDir,
  };
  const manifest = {
    identifier: await freeIdentifier(folder, { context, host }),
    contexts: { [context]: { host } },
    discovery: false,
    stacks: { [`${context}/${source.project}`]: stack },
  };
  const note = "# The project's name is part of its volumes' names. Keep it, or the services start on empty volumes.\n";
  writeNew(folder, { "dockform.yml": note + manifestText(manifest) });
  ignoreOwnFiles(folder);

  const plan = await planOf(resolve(folder, "dockform.yml"));
  print();
  plan.print();
  if (own.length === 0)
    warn([
      `no container of the project "${source.project}" is on this daemon. If it has another name or runs elsewhere, correct dockform.yml.`,
    ]);
  else
    print(
      "The first apply does the above, since a container cannot be given our label. Each service keeps its volumes and bound folders, unless a warning says otherwise.",
    );
  print(`Next: run "${ownCommand("apply")}". From then on, use it in place of "docker compose up".`);
}

async function planOf(manifest: string): ReturnType<typeof collectPlan> {
  try {
    return await collectPlan(selectProject({ manifest }));
  } catch (error) {
    print(
      `The manifest is written, but it cannot be applied yet. Mend the error below, and run "${ownCommand("plan")}".`,
    );
    throw error;
  }
}
