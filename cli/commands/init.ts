import { resolve } from "node:path";
import { inputError, ownCommand, shownPath } from "../../provider/basics";
import { firstFile, isFolder } from "../../sdk/manifest/discovery";
import { findManifest, MANIFEST_NAMES } from "../../sdk/manifest/load";
import { type AdoptionFlags, adopt } from "../init/adopt";
import { freeIdentifier, hostOfActiveContext } from "../init/defaults";
import { ignoreOwnFiles, nameOf, writeNew } from "../init/files";
import { addPulumiProgram } from "../init/pulumi-program";
import { starterProject } from "../init/starter";
import type { GlobalOptions } from "../options";
import { print } from "../output";

export async function init(
  dir: string,
  options: GlobalOptions & AdoptionFlags & { pulumi?: boolean; from?: string },
): Promise<void> {
  if (!isFolder(dir)) throw inputError(`${dir} is not an existing folder`);
  const { pulumi, from, context, host, projectName } = options;
  if (!from && (context || host || projectName))
    throw inputError("--context, --host and --project-name go with --from");
  if (pulumi) return addPulumiProgram(findManifest(options.manifest ?? dir));
  const existing = firstFile(dir, MANIFEST_NAMES);
  if (existing) {
    const advice = from ? '. Add the project to its "stacks", with "root" and "project.name".' : "";
    throw inputError(`${shownPath(resolve(existing))} already exists${advice}`);
  }
  if (from) return adopt(from, resolve(dir), options);
  const connection = { context: "default", host: hostOfActiveContext("default") };
  // A project can be started without a daemon.
  const identifier = await freeIdentifier(dir, connection).catch(() => nameOf(dir));
  writeNew(dir, starterProject(identifier, connection.host));
  ignoreOwnFiles(dir);
  // The command must name a manifest that is not in the working folder.
  findManifest(dir);
  print(`Next: run "${ownCommand("apply")}", then open http://localhost:8080.`);
}
