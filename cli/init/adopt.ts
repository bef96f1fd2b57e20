/** Writes the manifest for a project that runs under plain Compose. It changes nothing on the host. */

import { dirname, relative, resolve } from "node:path";
import { inputError, ownCommand, type StackSource, shownPath } from "../../provider/basics";
import {
  CONFIG_FILES,
  type Container,
  connect,
  ENV_FILES,
  listContainers,
  PROJECT,
  readDocument,
} from "../../provider/command";
import { COMPOSE_FILES, firstFile, isFile, isFolder } from "../../sdk/manifest/discovery";
import { OVERRIDE_FILES } from "../../sdk/manifest/stacks";
import { print, warn } from "../output";
import { collectPlan, selectProject } from "../planning";
import { freeIdentifier, hostOfActiveContext } from "./defaults";
import { ignoreInGit, manifestText, writeNew } from "./files";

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
  const { docker } = await connect({ context, host });
  const containers = (await listContainers(docker, { label: [PROJECT] })).filter(({ oneOff }) => !oneOff);
  const source = await sourceOf(file, containers, projectName);
  const own = containers.filter(({ project }) => project === source.project);

  const fromRoot = (paths: string[]): string[] | undefined =>
    paths.length > 0 ? paths.map((path) => relative(source.root, path)) : undefined;
  const stack = {
    root: relative(folder, source.root) || ".",
    files: fromRoot(source.files),
    project: { name: source.project },
    profiles: source.profiles.length > 0 ? source.profiles : undefined,
    "env-file": fromRoot(source.envFiles),
  };
  const manifest = {
    identifier: await freeIdentifier(folder, { context, host }),
    contexts: { [context]: { host } },
    discovery: false,
    stacks: { [`${context}/${source.project}`]: stack },
  };
  const note = "# The project's name is part of its volumes' names. Keep it, or the services start on empty volumes.\n";
  writeNew(folder, { "dockform.yml": note + manifestText(manifest) });
  ignoreInGit(folder);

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

/** The containers' labels tell how Compose was called: with which files, env files and name. */
async function sourceOf(file: string, containers: Container[], name?: string): Promise<StackSource> {
  const listOf = (container: Container | undefined, label: string): string[] =>
    container?.labels[label]?.split(",").filter(isFile) ?? [];
  const fromFile = containers.filter(
    (each) => listOf(each, CONFIG_FILES).includes(file) && (!name || each.project === name),
  );
  const projects = [...new Set(fromFile.map(({ project }) => project))];
  if (projects.length > 1)
    throw inputError(
      `${shownPath(file)} runs as several projects: ${projects.join(", ")}. Choose one with --project-name.`,
    );

  const newest = fromFile.toSorted((a, b) => b.created - a.created)[0];
  const override = firstFile(dirname(file), COMPOSE_FILES) === file && firstFile(dirname(file), OVERRIDE_FILES);
  const files = newest ? listOf(newest, CONFIG_FILES) : [file, ...(override ? [override] : [])];
  const sops = { ageRecipients: [], pgpRecipients: [], pgpLoopback: false };
  const source = {
    root: dirname(files[0] as string),
    files,
    envFiles: listOf(newest, ENV_FILES),
    project: name ?? projects[0],
    profiles: ["*"],
    inline: {},
    secretFiles: [],
    sops,
  };

  const { document } = await readDocument(source, process.env);
  const running = new Set(containers.filter(({ project }) => project === document.name).map(({ service }) => service));
  const services = Object.entries(document.services ?? {});
  const startsNothingElse = (profile: string): boolean =>
    services.every(([service, { profiles }]) => running.has(service) || !profiles?.includes(profile));
  const profiles = services.flatMap(([service, { profiles: own = [] }]) =>
    running.has(service) ? (own.find(startsNothingElse) ?? own.slice(0, 1)) : [],
  );
  return { ...source, project: document.name, profiles: [...new Set(profiles)] };
}
