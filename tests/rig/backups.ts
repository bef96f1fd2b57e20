import { FIRST_HOST } from "./project";
import { writeRepository } from "./restic";
import { withVolume } from "./volumes";

/** The tags of a backup that is known to be consistent. */
export const GOOD = "nightly consistent";
export const PASSWORD = "it's a $ecret";

/** A project with the volume `data§` and the backup `nightly`, whose repository is a folder on the host. */
export async function withBackup(script: string, backup = {}, volume = {}, host = FIRST_HOST) {
  const p = await withVolume(script, host);
  p.write({ "backup.yaml": { RESTIC_PASSWORD: PASSWORD } });
  const declare = (changes = {}, rest = {}) => {
    const nightly = {
      repository: p.path("repository"),
      secrets: "backup.yaml",
      volumes: ["default/data§"],
      ...backup,
      ...changes,
    };
    p.manifest({ volumes: { "data§": volume } }, { backups: { nightly }, discovery: false, ...rest });
  };
  declare();
  /** Plain restic, without us. */
  const restic = (...args: string[]) =>
    p.docker(
      "run",
      "--rm",
      "--network=none",
      "-v",
      `${p.path("repository")}:/r`,
      "-e",
      `RESTIC_PASSWORD=${PASSWORD}`,
      "dockform-rig-restic",
      "-r",
      "/r",
      "--no-cache",
      ...args,
    );
  const stored = async () =>
    JSON.parse(await restic("snapshots", "--json", "--no-lock")).map(({ tags }) =>
      tags
        .filter((tag) => !tag.startsWith("writer:"))
        .sort((a, b) => Number(b === "nightly") - Number(a === "nightly") || a.localeCompare(b))
        .join(" "),
    );
  return { p, declare, restic, stored };
}

/** The same, with an empty repository that restic opens at once. */
export async function withRepository(...given: Parameters<typeof withBackup>) {
  const project = await withBackup(...given);
  writeRepository(project.p.path("repository"), PASSWORD);
  return project;
}
