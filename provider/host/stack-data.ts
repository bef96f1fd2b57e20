/** What a host's record says that its stacks write to, and what those volumes and folders are called. It is pure. */

import { posix } from "node:path";
import { listOf } from "../system/changes";
import { inputError } from "../system/errors";
import { maskName } from "../system/masking";
import { ownCommand } from "../system/own-command";
import type { StackData } from "../system/specs";
import type { RecordReader } from "./record";

/** A volume's name, or for a folder its stack and its path, as in `shop:./db`. */
export function labelOfData(stackKey: string, { name, path }: StackData): string {
  return path ? labelOfFolder(stackKey, path) : name;
}

/** `db`, `./db` and `./db/` are the same. */
export function labelOfFolder(stackKey: string, path: string): string {
  const plain = posix.normalize(path).replace(/(?<=.)\/$/, "");
  return `${stackKey.slice(stackKey.indexOf("/") + 1)}:${/^(\/|\.\.?($|\/))/.test(plain) ? plain : `./${plain}`}`;
}

/** It stands for a volume's name among the snapshots on this machine: `shop@db` for `shop:./db`. */
export function snapshotNameOf(label: string): string {
  return label.replace(/:(\.\/)?/, "@").replace(/[^\w@.-]/g, encodeCharacter);
}

function encodeCharacter(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
}

/** What the stack wrote to when it was last deployed. */
export function deployedStack(record: RecordReader, key: string): { project: string; data: StackData[] } {
  const [project, entry] = record.all("stacks").find(([, each]) => each.key === key) ?? [];
  if (project && entry?.data) return { project, data: entry.data };
  const problem = entry ? `the host has not noted yet what ${key} writes to` : `${key} is not deployed on this host`;
  throw inputError(`${problem}. Run "pulumi up" or "${ownCommand("apply")}" first.`);
}

/** The label of a folder that one of the host's stacks has, or else the name as it is. */
export function labelOnHost(record: RecordReader, name: string): string {
  const owners = record.all("stacks").flatMap(([, { key, data = [] }]) => data.map((each) => ({ key, each })));
  const owner = owners.find(({ each }) => each.name === name);
  return owner ? labelOfData(owner.key, owner.each) : name;
}

/** The folder that a label of the context means, among those of the deployed stacks. */
export function deployedFolder(record: RecordReader, context: string, label: string): StackData {
  const key = `${context}/${label.slice(0, label.indexOf(":"))}`;
  return folderIn(key, deployedStack(record, key).data, label);
}

export function folderIn(stackKey: string, data: StackData[], label: string): StackData {
  const folder = data.find((each) => labelOfData(stackKey, each) === label);
  const known =
    listOf(
      data.flatMap(({ path }) => (path ? maskName(path) : [])),
      20,
    ) || "none";
  if (!folder)
    throw inputError(`${stackKey} writes to no folder ${label.slice(label.indexOf(":") + 1)} (it has: ${known})`);
  if (folder.leftOut) throw inputError(`${maskName(label)} cannot be copied: ${folder.leftOut}`);
  return folder;
}
