import { ageOf } from "../../provider/backups/schedule";
import { count } from "../../provider/system/changes";
import { interrupted } from "../../provider/system/interrupt";
import type { TargetOptions } from "../options";
import { EXIT, paint, print, printDocument, reportFailure, warn } from "../output";
import { selectProject } from "../planning";
import { withStatus } from "../progress";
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
  else hosts.forEach(printHost);

  // What runs was worth showing all the same, but without the rendered stacks nothing tells what should run.
  if (fault) return reportFailure(fault);
  if (hosts.some(({ state }) => state === "down")) return EXIT.unreachable;
  return ok ? 0 : EXIT.other;
}

function isWell({ error, services, backups }: HostStatus): boolean {
  return !error && [...services, ...backups].every(({ ok }) => ok);
}

function printHost(
  { contexts, state, error, engine, lock, services, backups, changes }: HostStatus,
  index: number,
): void {
  if (index > 0) print();
  const heading = paint("bold", `context ${contexts.join(", ")}`);
  const locked = lock ? `, locked by ${lock.who} since ${lock.since.replace(/T(.{8}).*/, " $1 UTC")}` : "";
  print(
    error
      ? `${heading}: ${paint("red", state === "down" ? "DOWN" : "error")}, ${error}`
      : `${heading}: Docker ${engine}${locked}`,
  );
  const columns = ["STACK", "SERVICE", "STATE", "HEALTH", "REPLICAS", "UPTIME", "IMAGE", "PORTS", "PENDING"];
  if (services.length > 0) printTable([columns, ...services.map((each) => rowOf(each, contexts.length > 1))]);
  for (const backup of backups) print(lineOf(backup));
  if (changes.length > 0) print(`${count(changes.length, "change")} pending. "dockform plan" gives the reasons.`);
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
