/** Finds what a backup covers from the host's record. So a scheduler learns of a stack's new volume from its deploy. */

import { findVolume, listProject } from "../docker/inventory";
import type { Host } from "../host/host";
import { deployedStack } from "../host/stack-data";
import type { BackupSpec, StackData } from "../system/specs";
import { lookAtDataFolders } from "../volumes/data-folders";
import { anonymousVolumesOf, type Coverage, type Covered, coverageOf } from "./coverage";

export interface DeployedCoverage extends Coverage {
  /** What its stacks would write to, and the host does not have. */
  absent: Covered[];
  /** The part of `leftOut` that may hold data, and that the user has not excluded. */
  anonymous: Coverage["leftOut"];
}

export async function findCoverage(host: Host, backup: BackupSpec): Promise<DeployedCoverage> {
  const { docker } = host.daemon;
  const record = await host.record();
  const dataOf = (key: string): StackData[] => deployedStack(record, key).data;
  const names = coverageOf(backup, dataOf).covered.map(({ name }) => name);
  const folders = await lookAtDataFolders(host.daemon, names);
  const { covered, leftOut } = coverageOf(backup, dataOf, folders);

  const absent: Covered[] = [];
  for (const each of covered.filter(({ name }) => !backup.volumes.some((listed) => listed.name === name))) {
    const state = folders.get(each.name) ?? (await findVolume(docker, each.name)) ?? "missing";
    if (state === "missing") absent.push(each);
  }
  const projects = (backup.stacks?.keys ?? []).map((key) => deployedStack(record, key).project);
  const containers = await Promise.all(projects.map((project) => listProject(docker, project)));
  const anonymous = anonymousVolumesOf(backup, containers.flat());
  return {
    covered: covered.filter((each) => !absent.includes(each)),
    leftOut: [...leftOut, ...absent.map(({ label }) => ({ label, reason: "the host does not have it" })), ...anonymous],
    absent,
    anonymous,
  };
}
