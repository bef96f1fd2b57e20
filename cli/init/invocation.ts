/** Finds out from a project's containers how Compose was called: in which folder, and with which files, name and profiles. */

import { basename, dirname, join, posix, resolve } from "node:path";
import { inputError, isAtOrBelow, messageOf, type StackSource, says, shownPath } from "../../provider/basics";
import {
  CONFIG_FILES,
  type Container,
  type Daemon,
  ENV_FILES,
  readDocument,
  WORKING_DIR,
  withExisting,
} from "../../provider/command";
import { IDENTIFIER, isRemote } from "../../provider/projects";
import { COMPOSE_FILES, firstFile, isFile } from "../../sdk/manifest/discovery";
import { OVERRIDE_FILES } from "../../sdk/manifest/stacks";

/** `hostDir` is the project's folder on a remote host. */
export async function findInvocation(
  file: string,
  daemon: Daemon,
  containers: Container[],
  name?: string,
): Promise<{ source: StackSource; hostDir?: string }> {
  const override = firstFile(dirname(file), COMPOSE_FILES) === file && firstFile(dirname(file), OVERRIDE_FILES);
  const plain = sourceOf([file, ...(override ? [override] : [])], [], name);
  const remote = isRemote(daemon.connection);
  const named = containers.filter(({ project }) => !name || project === name);
  const own = remote ? await onServer(plain, named) : named.filter((each) => listOf(each, CONFIG_FILES).includes(file));
  const projects = [...new Set(own.map(({ project }) => project))];
  if (projects.length > 1)
    throw inputError(
      `${shownPath(file)} runs as several projects: ${projects.join(", ")}. Choose one with --project-name.`,
    );

  const newest = own.toSorted((a, b) => b.created - a.created)[0];
  const hostDir = remote ? newest?.labels[WORKING_DIR] : undefined;
  const source = newest ? await inCheckout(file, newest, daemon, hostDir) : plain;
  const complete = await withRunningProfiles(source, containers).catch((error: unknown) => {
    // No label names the services' own env files.
    if (!hostDir || !says(error, /env file .* not found|failed to load .*no such file/i)) throw error;
    throw inputError(
      `${messageOf(error)}\n  Nothing was written. Copy that file from the project's folder on the server, ${hostDir}, and run this again.`,
    );
  });
  return { source: complete, hostDir };
}

function sourceOf(files: string[], envFiles: string[], project?: string): StackSource {
  const sops = { ageRecipients: [], pgpRecipients: [], pgpLoopback: false };
  return {
    root: dirname(files[0] as string),
    files,
    envFiles,
    project,
    profiles: ["*"],
    inline: {},
    secrets: [],
    sops,
  };
}

/** A document that Compose read from its input has no path. */
function listOf({ labels }: Container, label: string): string[] {
  return labels[label]?.split(",").filter((path) => path && path !== "-") ?? [];
}

/**
 * The server has the project at another path, and maybe under another name. Failing the name, it is the project that
 * was made from a file of this name, and runs only this file's services and images.
 */
async function onServer(source: StackSource, containers: Container[]): Promise<Container[]> {
  if (source.project) return containers;
  // The checkout may not render before its env files are known.
  const { document } = await readDocument(source, process.env).catch(() => ({ document: undefined }));
  const byName = containers.filter(({ project }) => project === (document?.name ?? basename(source.root)));
  if (byName.length > 0) return byName;
  const isFromFile = (container: Container): boolean =>
    !container.labels[IDENTIFIER] &&
    Object.entries(document?.services ?? {}).some(
      ([name, { image = container.image }]) => name === container.service && image === container.image,
    ) &&
    listOf(container, CONFIG_FILES).some((path) => posix.basename(path) === basename(source.files[0] as string));
  return [...Map.groupBy(containers, ({ project }) => project).values()].filter((all) => all.every(isFromFile)).flat();
}

/** Maps the files that the container was made from to the checkout's, around the file that the user has named. */
async function inCheckout(file: string, container: Container, daemon: Daemon, hostDir?: string): Promise<StackSource> {
  const [files, envFiles] = [listOf(container, CONFIG_FILES), listOf(container, ENV_FILES)];
  const counterpart = files.find((path) => posix.basename(path) === basename(file)) ?? files[0] ?? file;
  const toCheckout = (path: string): string => {
    if (!hostDir) return path;
    if (path === counterpart) return file;
    const alike = resolve(dirname(file), posix.relative(posix.dirname(counterpart), path));
    return isAtOrBelow(hostDir, path) || isFile(alike) ? alike : join(dirname(file), posix.basename(path));
  };

  // Compose reads this one without being told, and no label shows that.
  const implicit: string[] = [];
  if (hostDir && envFiles.length === 0)
    await withExisting(daemon, [posix.join(hostDir, ".env")], async (_shell, path) => void implicit.push(path));
  const missing = [...files, ...envFiles, ...implicit].filter((path) => !isFile(toCheckout(path)));
  if (missing.length > 0) {
    const lines = missing.map((path) => (hostDir ? `${path}, as ${shownPath(toCheckout(path))}` : path));
    throw inputError(
      `nothing was written, because the project "${container.project}" was started with files that are missing here. ` +
        `Copy these ${hostDir ? "from the server" : "back"}, and run this again:\n  ${lines.join("\n  ")}`,
    );
  }
  return sourceOf(files.length > 0 ? files.map(toCheckout) : [file], envFiles.map(toCheckout), container.project);
}

async function withRunningProfiles(source: StackSource, containers: Container[]): Promise<StackSource> {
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
