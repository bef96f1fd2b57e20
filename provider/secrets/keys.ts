/** Reads which keys open an encrypted file, from what sops notes in it. */

import { parseYamlFile } from "../system/yaml";
import { formatOf } from "./formats";

export interface Key {
  /** As sops spells it: `age`, `pgp`, `kms`, `hc_vault` and so on. */
  kind: string;
  id: string;
}

export interface Keys {
  groups: Key[][];
  /** From how many of the groups it takes a key. */
  threshold: number;
}

type Fields = Record<string, unknown>;

/** The fields of a key's entry that change with each encryption, and so do not name it. */
const CHANGING = ["enc", "created_at"];
const KIND_NAMES: Record<string, string> = {
  pgp: "PGP",
  kms: "AWS KMS",
  gcp_kms: "GCP KMS",
  azure_kv: "Azure Key Vault",
  hc_vault: "Vault",
};

export function keysOf(text: string, path: string): Keys {
  // The file of a config or a secret may have any name.
  const isFlat = formatOf(path) === "dotenv" && !/^\s*"?sops"?:/m.test(text);
  const notes = isFlat ? unflattened(text) : ((topLevelOf(text, path).sops ?? {}) as Fields);
  const listed = Object.values(notes.key_groups ?? {}) as Fields[];
  const groups = (listed.length > 0 ? listed : [notes]).map(keysIn);
  return { groups, threshold: Number(textsIn(notes).shamir_threshold) || groups.length };
}

export function describeKey({ kind, id }: Key): string {
  return `the ${KIND_NAMES[kind] ?? kind} key ${id}`;
}

/** Each way in which `after` lets fewer keys in, or asks for less, than `before`. */
export function lossesBetween(before: Keys, after: Keys): string[] {
  const groupsWith = ({ groups }: Keys, name: string): number =>
    groups.filter((group) => group.some((key) => describeKey(key) === name)).length;
  const losses = [...new Set(before.groups.flat().map(describeKey))].flatMap((name) => {
    const [was, is] = [groupsWith(before, name), groupsWith(after, name)];
    if (is === 0) return [`${name} would no longer open it`];
    return is > was && before.threshold > 1 ? [`${name} would count for ${is} key groups in place of ${was}`] : [];
  });
  if (after.threshold < before.threshold)
    losses.push(`it needs ${before.threshold} keys to open now, and would need only ${after.threshold}`);
  return losses;
}

function keysIn(group: Fields): Key[] {
  const lists = Object.entries(group ?? {}).filter(([, list]) => typeof list === "object" && list !== null);
  return lists.flatMap(([kind, list]) =>
    Object.values(list as object).map((entry) => ({ kind, id: idOf(textsIn(entry)) })),
  );
}

/** A damaged file may have a map where a text belongs. */
function textsIn(fields?: object): Fields {
  return Object.fromEntries(Object.entries(fields ?? {}).filter(([, value]) => typeof value === "string"));
}

function idOf(entry: Fields): string {
  if (entry.vault_address) return `${entry.vault_address}/v1/${entry.engine_path}/keys/${entry.key_name}`;
  if (entry.vault_url) return `${entry.vault_url}/keys/${entry.name}/${entry.version}`;
  const naming = Object.entries(entry).filter(([field]) => !CHANGING.includes(field));
  return String(entry.recipient ?? entry.fp ?? entry.arn ?? naming.map(([, value]) => value).join("/"));
}

function topLevelOf(text: string, path: string): Fields {
  return (parseYamlFile(text, path)[0].toJS() as Fields | null) ?? {};
}

/** In a .env file, sops writes its notes as lines such as `sops_age__list_0__map_recipient=age1…`. */
function unflattened(text: string): Fields {
  const notes: Fields = Object.create(null);
  for (const [, name = "", value = ""] of text.matchAll(/^[ \t]*sops_(\w+)=(.*)$/gm)) {
    const steps = name.split(/__(?:list|map)_/);
    let parent = notes;
    for (const step of steps.slice(0, -1)) {
      if (typeof parent[step] !== "object") parent[step] = Object.create(null);
      parent = parent[step] as Fields;
    }
    parent[steps.at(-1) as string] = value.trim();
  }
  return notes;
}

/** The names whose values an encrypted file leaves readable, as a rule such as `encrypted_regex` has sops do. */
export function readableNames(text: string, path: string): string[] {
  const entries =
    formatOf(path) === "dotenv"
      ? [...text.matchAll(/^(?!sops_|#)([^=\n]+)=(.*)$/gm)].map(([, name, value]) => [name as string, value] as const)
      : Object.entries(topLevelOf(text, path)).filter(([name]) => name !== "sops");
  return entries.filter(([, value]) => value && !/^(ENC\[|null$)/.test(String(value))).map(([name]) => name);
}
