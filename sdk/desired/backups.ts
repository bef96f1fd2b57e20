/** Opens a backup's secrets, and checks it against the rendered stacks. */

import { type BackupSpec, inputError } from "../../provider/basics";
import {
  type CommandRuns,
  type DesiredBackup,
  type DesiredStack,
  hideKeysOf,
  longerSecretsIn,
  programDigest,
  readAllSecrets,
  runsOfThisProcess,
} from "../../provider/projects";
import type { BackupModel, ContextModel, Model } from "../manifest/model";
import { suggestion } from "../manifest/problems";

export async function openBackup(
  { settings, keys: given, secrets }: BackupModel,
  { sops }: Model,
  warn: (text: string) => void,
  commands: CommandRuns = runsOfThisProcess,
): Promise<DesiredBackup> {
  const read = await readAllSecrets({ secrets: await commands.withOutputs(secrets), sops });
  const place = read.map(({ origin }) => origin).join(" or ") || '"secrets"';
  const keys = { ...given, ...Object.fromEntries(read.flatMap(({ values }) => [...values])) };
  const formerKeys = Object.fromEntries(longerSecretsIn(read).map(({ key, former }) => [key, former]));
  const spec: BackupSpec = { ...settings, keys, formerKeys };
  hideKeysOf(spec);
  if (!keys.RESTIC_PASSWORD) throw inputError(`${place} must set RESTIC_PASSWORD, which encrypts the repository`);
  if (Object.keys(keys).some((name) => !/^[A-Za-z_]\w*$/.test(name)))
    throw inputError(`each name in ${place} must be of letters, digits and "_"`);
  const lacking = ["SSH_PRIVATE_KEY", "SSH_KNOWN_HOSTS"].filter(
    (name) => settings.repository.startsWith("sftp:") && !keys[name],
  );
  if (lacking.length > 0) warn(`${place} lacks ${lacking.join(" and ")}, which an sftp: repository needs`);
  for (const warning of read.flatMap(({ warnings }) => warnings)) warn(warning);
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
