/** Gives a project a machine on which Pulumi lies as its installer leaves it, and not as the rig's does. */
import { existsSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { shellWord } from "../../provider/system/changes";
import { findProgram } from "../../provider/system/programs";
import type { Project } from "./project";

const PROGRAMS = ["pulumi", "pulumi-language-nodejs", "pulumi-resource-pulumi-nodejs"];

/** Like Pulumi's installer, it puts the CLI and the programs that ship with it side by side, in `<root>/bin`. */
const installer = () => `while [ "$1" != --install-root ]; do shift; done
mkdir -p "$2/bin" && ln -s ${PROGRAMS.map((name) => shellWord(findProgram(name))).join(" ")} "$2/bin"`;

/** The user has installed it, and it is on PATH. */
export async function withInstalledPulumi(project: Project) {
  removePulumi(project);
  await project.run("sh", ["-c", installer(), "sh", "--install-root", `${project.env.HOME}/.pulumi`]);
  project.env.PATH = `${project.env.HOME}/.pulumi/bin${delimiter}${project.env.PATH}`;
}

/** There is none. The SDK's download is answered with our installer, so nothing leaves this machine. */
export async function withPulumiToDownload(project: Project) {
  removePulumi(project);
  project.write({ "../download.cjs": `globalThis.fetch = async () => new Response(${JSON.stringify(installer())});` });
  project.env.NODE_OPTIONS = `--require ${project.path("../download.cjs")}`;
}

/** Each folder on PATH that has one of Pulumi's programs gives way to a folder with links to its other programs. */
function removePulumi({ env, home }: Project) {
  const folders = (env.PATH ?? process.env.PATH).split(delimiter).map((folder, index) => {
    if (!PROGRAMS.some((name) => existsSync(join(folder, name)))) return folder;
    const others = join(home, `path-${index}`);
    mkdirSync(others);
    for (const name of readdirSync(folder).filter((each) => !each.startsWith("pulumi")))
      symlinkSync(join(folder, name), join(others, name));
    return others;
  });
  Object.assign(env, { PATH: folders.join(delimiter), HOME: join(home, "user") });
  mkdirSync(env.HOME);
}
