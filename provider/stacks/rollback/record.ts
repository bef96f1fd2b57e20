import type { RollbackPoint, StackEntry } from "../../host/entries";
import type { Host } from "../../host/host";

/** Makes the record describe the old version again, with the IDs of the containers that were made anew. */
export async function noteOldVersion(
  host: Host,
  project: string,
  { entry }: RollbackPoint,
  newIds: ReadonlyMap<string, string>,
  hasOldFiles: boolean,
): Promise<void> {
  const record = await host.record();
  const renew = (id: string): string => newIds.get(id) ?? id;
  const renewed = (stack: StackEntry): StackEntry => {
    const services = Object.entries(stack.services).map(([name, each]) => [
      name,
      { ...each, containers: each.containers?.map(renew) },
    ]);
    return { ...stack, services: Object.fromEntries(services) };
  };
  const others = record.all("stacks").filter(([name]) => name !== project);
  const point = record.get("rollbacks", project) as RollbackPoint;
  await Promise.all([
    record.set("stacks", project, entry && renewed(entry)),
    ...others.map(([name, stack]) => record.set("stacks", name, renewed(stack))),
    // Files that have stayed are still owed their restarts.
    hasOldFiles && record.set("restarts", project, undefined),
    // If the old version does not come up, the point stays, and a later run must not take these containers for new ones.
    record.set(
      "rollbacks",
      project,
      JSON.parse(
        JSON.stringify({ ...point, isRollingBack: undefined }).replace(/[0-9a-f]{64}/g, renew),
      ) as RollbackPoint,
    ),
  ]);
}
