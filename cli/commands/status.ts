import { count, interrupted, listOf } from "../../provider/basics";
import { ageOf } from "../../provider/command";
import type { TargetOptions } from "../options";
import { EXIT, paint, print, printDocument, reportFailure, warn } from "../output";
import { selectProject } from "../planning";
import { withStatus } from "../progress";
import { commandOnTargets } from "../project";
import { describeFullDisk } from "../status/disk";
import { type HostStatus, statusOfHosts } from "../status/hosts";
import type { ServiceStatus } from "../status/services";
import { printTable } from "../table";

export async function status(options: TargetOptions & { json?: boolean }): Promise<number> {
  const project = selectProject(options);
  const hosts = await withStatus(
    () => "Looking at the hosts",
    () => statusOfHosts(project),
  );
  interrupted.throwIfAborted();
  const fault = await project.prepared.then(
    () => undefined,
    (error: unknown) => error,
  );
  const ok = !fault && hosts.every(isWell);
  warn(hosts.flatMap(({ warnings }) => warnings));
  if (options.json) printDocument(JSON.stringify({ identifier: project.model.identifier, ok, hosts }, null, 2));
  else for (const [index, host] of hosts.entries()) printHost(host, index, options);

  // What runs was worth showing all the same, but without the rendered stacks nothing tells what should run.
  if (fault) return reportFailure(fault);
  if (hosts.some(({ state }) => state === "down")) return EXIT.unreachable;
  return ok ? 0 : EXIT.other;
}

function isWell({ error, fullDisk, lock, services, backups, unfinished }: HostStatus): boolean {
  return (
    !error && !fullDisk && (lock !== null || unfinished.length === 0) && [...services, ...backups].every(({ ok }) => ok)
  );
}

function printHost(
  { contexts, state, error, fullDisk, engine, lock, services, backups, notBackedUp, unfinished, changes }: HostStatus,
  index: number,
  options: TargetOptions,
): void {
  if (index > 0) print();
  const heading = paint("bold", `context ${contexts.join(", ")}`);
  const locked = lock ? `, locked by ${lock.who} since ${lock.since.replace(/T(.{8}).*/, " $1 UTC")}` : "";
  print(
    error
      ? `${heading}: ${paint("red", state === "down" ? "DOWN" : "error")}, ${error}`
      : `${heading}: Docker ${engine}${locked}`,
  );
  if (fullDisk) print(paint("red", describeFullDisk(fullDisk)));
  const columns = ["STACK", "SERVICE", "STATE", "HEALTH", "REPLICAS", "UPTIME", "IMAGE", "PORTS", "PENDING"];
  if (services.length > 0) printTable([columns, ...services.map((each) => rowOf(each, contexts.length > 1))]);
  for (const backup of backups) print(lineOf(backup));
  for (const { stack, data } of notBackedUp)
    print(`${stack}: ${paint("yellow", "no backup")} covers ${listOf(data, 10)}`);
  for (const { text, command } of unfinished) {
    const line = text.replace(/\.$/, "");
    print(lock ? `under way: ${line}.` : `${paint("red", "UNFINISHED")}: ${line}. To finish it, run: ${command}`);
  }
  if (changes.length > 0)
    print(`${count(changes.length, "change")} pending. "${commandOnTargets(options, "plan")}" gives the reasons.`);
}

function lineOf({ name, outcome, lastRun, overdue, ok }: HostStatus["backups"][number]): string {
  const last = lastRun ? `${outcome} ${ageOf(lastRun, Date.now())}` : "has not run yet";
  const problem = overdue ? ", OVERDUE" : !ok && outcome !== "failed" ? ", and its scheduler is NOT RUNNING" : "";
  return `backup ${name}: ${paint(ok ? "green" : "red", last + problem)}`;
}

function rowOf(status: ServiceStatus, namesContext: boolean): string[] {
  const { stack, service, state, health, running, replicas, uptime, image, ports, pending, ok } = status;
  return [
    namesContext ? stack : stack.slice(stack.indexOf("/") + 1),
    service,
    paint(ok ? "green" : "red", state),
    health ?? "-",
    `${running}/${replicas ?? "-"}`,
    uptime ?? "-",
    image.replace(/@sha256:(.{8}).*/, "@$1…"),
    ports.join(",") || "-",
    pending ? paint("yellow", pending === "wait for" ? "await health" : pending) : "-",
  ];
}
