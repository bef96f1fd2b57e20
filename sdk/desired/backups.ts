/** Opens a backup's secrets, and checks it against the rendered stacks. */

import { type BackupSpec, editCommand, inputError, shownPath } from "../../provider/basics";
import { type DesiredBackup, type DesiredStack, hideKeysOf, programDigest, readSecrets } from "../../provider/projects";
import type { BackupModel, ContextModel, Model } from "../manifest/model";
import { suggestion } from "../manifest/problems";

export async function openBackup(
  { settings, secrets }: BackupModel,
  { sops }: Model,
  warn: (text: string) => void,
): Promise<DesiredBackup> {
  const file = typeof secrets === "string" ? await readSecrets(secrets, sops) : undefined;
  const place = typeof secrets === "string" ? shownPath(secrets) : '"secrets"';
  const keys = file ? Object.fromEntries(file.values) : (secrets as Record<string, string>);
  const spec: BackupSpec = { ...settings, keys, formerKeys: Object.fromEntries(file?.formerValues ?? []) };
  hideKeysOf(spec);
  if (!keys.RESTIC_PASSWORD) throw inputError(`${place} must set RESTIC_PASSWORD, which encrypts the repository`);
  if (Object.keys(keys).some((name) => !/^[A-Za-z_]\w*$/.test(name)))
    throw inputError(`each name in ${place} must be of letters, digits and "_"`);
  const lacking = ["SSH_PRIVATE_KEY", "SSH_KNOWN_HOSTS"].filter(
    (name) => settings.repository.startsWith("sftp:") && !keys[name],
  );
  if (lacking.length > 0) warn(`${place} lacks ${lacking.join(" and ")}, which an sftp: repository needs`);
  if (file && !file.encrypted) warn(`${place} is not encrypted. Encrypt it with "${editCommand(secrets as string)}".`);
  for (const warning of file?.warnings ?? []) warn(warning);
  return { spec, program: settings.schedule ? programDigest() : undefined };
}

/** Found here, a wrong name does not wait until the backup's first run. */
export function checkBackup(
  { volumes, dumps }: BackupSpec,
  context: ContextModel,
  stacks: Map<string, DesiredStack>,
): string[] {
  for (const { file, stack, service } of dumps) {
    const services = stacks.get(stack)?.summary.services.map(({ name }) => name);
    if (services && !services.includes(service))
      throw inputError(`the dump ${file}: ${stack} has no service "${service}".${suggestion(service, services)}`);
  }
  if (!context.stacks.every(({ key }) => stacks.has(key))) return [];
  const used = context.stacks.flatMap(({ key }) => stacks.get(key)?.summary.volumes ?? []);
  const known = [...new Set([...context.volumes.map(({ spec }) => spec), ...used].map(({ name }) => name))];
  return volumes
    .filter(({ name }) => !known.includes(name))
    .map(
      ({ name }) =>
        `volume ${name} is not declared, and no stack uses it. Compose puts its project's name before a volume's.${suggestion(name, known)}`,
    );
}
