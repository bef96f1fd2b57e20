/** Hands a repository's address and keys to the container in which restic runs. */

import type { Shell } from "../docker/shell";
import { shellWord } from "../system/changes";
import { hide } from "../system/masking";
import type { BackupSpec } from "../system/specs";
import { passwordIn } from "./failures";

/** It is in memory, and goes with the container. `docker inspect` and `ps` show none of it. */
export const PRIVATE = "/dev/shm/restic";
export const LOCAL_REPOSITORY = "/repository";
export const CACHE = "/cache";

export function localPathOf({ repository }: Pick<BackupSpec, "repository">): string | undefined {
  return /^(?:local:)?(\/.*)$/.exec(repository)?.[1];
}

export function hideKeysOf({ keys, formerKeys, repository, ping }: BackupSpec): void {
  const values = [...Object.values(keys), ...Object.values(formerKeys ?? {})];
  for (const secret of [...values, passwordIn(repository), ping]) if (secret) hide(secret);
}

/** What restic or ssh reads only from a file is written to one, and the variable then names that file. */
export async function handOverKeys(shell: Shell, backup: BackupSpec): Promise<void> {
  const { SSH_PRIVATE_KEY, SSH_KNOWN_HOSTS, RESTIC_CACERT, ...variables } = backup.keys;
  const files: Record<string, string | undefined> = {
    id: SSH_PRIVATE_KEY,
    known_hosts: SSH_KNOWN_HOSTS,
    "ca.pem": RESTIC_CACERT,
  };
  if (variables.GOOGLE_APPLICATION_CREDENTIALS?.trimStart().startsWith("{")) {
    files["google.json"] = variables.GOOGLE_APPLICATION_CREDENTIALS;
    variables.GOOGLE_APPLICATION_CREDENTIALS = `${PRIVATE}/google.json`;
  }
  const own = {
    RESTIC_REPOSITORY: localPathOf(backup) ? LOCAL_REPOSITORY : backup.repository,
    RESTIC_CACHE_DIR: CACHE,
    RESTIC_PROGRESS_FPS: "2",
    OPTIONS: RESTIC_CACERT ? `--cacert=${PRIVATE}/ca.pem` : "",
  };
  const assignments = Object.entries({ ...variables, ...own }).map(
    ([name, value]) => `export ${name}=${shellWord(value)}`,
  );
  Object.assign(files, {
    env: assignments.join("\n"),
    config: `IdentityFile ${PRIVATE}/id\nBatchMode yes\nServerAliveInterval 15\nLogLevel ERROR`,
  });

  await shell.run(`mkdir -pm 700 ${PRIVATE} /root && rm -rf /root/.ssh && ln -s ${PRIVATE} /root/.ssh`);
  for (const [name, text] of Object.entries(files))
    if (text) await shell.run(`umask 77; tr '\\0' '\\n' >${PRIVATE}/${name}`, [text]);
}
