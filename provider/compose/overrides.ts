/** Compose deploys from the stack's own files, so what we have changed in their document goes on top of them. */

import { same } from "../system/digest";
import type { Environment } from "../system/programs";
import { type ComposeDocument, literal, type Service } from "./document";

/** Compose appends a later file's list of hooks, unless the list has YAML's tag for replacing it. */
const REPLACING = "!override";

export interface Overrides {
  document: Omit<ComposeDocument, "name">;
  /** Decrypted values travel in Compose's environment, and so never lie in a file. */
  variables: Environment;
}

export function overridesOf(written: ComposeDocument, deployed: ComposeDocument): Overrides {
  const variables: Environment = {};
  const throughVariable = (value: string): string => {
    const name = `DOCKFORM_DECRYPTED_${Object.keys(variables).length}`;
    variables[name] = literal(value);
    return `\${${name}}`;
  };
  const services = Object.entries(deployed.services ?? {}).map(([name, service]) => {
    const old = written.services?.[name] as Service;
    // Mounts merge by their target. A variable without a value is not set.
    const volumes = service.volumes?.filter((mount, index) => !same(mount, old.volumes?.[index]));
    const environment = Object.entries(old.environment ?? {}).flatMap(([key, before]) => {
      const value = service.environment?.[key] ?? null;
      return value === before ? [] : [[key, value && throughVariable(value)]];
    });
    const changes = {
      ...(volumes?.length && { volumes }),
      ...(environment.length > 0 && { environment: Object.fromEntries(environment) }),
      ...(!same(service.pre_start, old.pre_start) && { [`pre_start${REPLACING}`]: service.pre_start }),
    };
    return [name, changes];
  });
  const definitions = (["volumes", "configs", "secrets"] as const).flatMap((kind) => {
    const changed = Object.entries(deployed[kind] ?? {}).filter(([key, each]) => !same(each, written[kind]?.[key]));
    return changed.length > 0 ? [[kind, Object.fromEntries(changed)]] : [];
  });
  return { document: { ...Object.fromEntries(definitions), services: Object.fromEntries(services) }, variables };
}

export function formatOverlay(document: object): string {
  return JSON.stringify(document).replaceAll(`"pre_start${REPLACING}":`, `"pre_start": ${REPLACING} `);
}
