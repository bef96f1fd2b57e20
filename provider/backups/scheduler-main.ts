/** The program in a scheduler's container. It runs one backup whenever that is due. `scripts/bundle.mjs` packs it. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import type { Host } from "../host/host";
import { Hosts } from "../host/hosts";
import { sizeOf } from "../system/changes";
import { messageOf } from "../system/errors";
import { interrupt, interrupted, pause } from "../system/interrupt";
import { printableMessage } from "../system/printable";
import { shownTime } from "./catalog";
import { hideKeysOf } from "./keys";
import { releaseLeftovers, runBackup } from "./run";
import { dueTime, nextRun } from "./schedule";
import type { SchedulerOrders } from "./scheduler";

const SOCKET = "/var/run/docker.sock";
/** A timer does not count the time for which a host was suspended, so the clock is read again this often. */
const LOOK_AT_CLOCK = 10_000;
/** A run that is made up for may come before the services are up, so a failed run gets a second try. */
const SECOND_TRY_AFTER = 300_000;

const { identifier, backup } = JSON.parse(readFileSync(process.argv[2] as string, "utf8")) as SchedulerOrders;
const log = (text: string): void => console.log(`${shownTime(Date.now())} ${printableMessage(text)}`);

/** Each use has a connection of its own, since one that was lost stays lost. */
async function onHost<T>(work: (host: Host) => Promise<T>): Promise<T> {
  const host = await new Hosts(log).open({ context: "host", host: `unix://${SOCKET}` }, identifier);
  return host.daemon.watch(() => work(host));
}

/**
 * With `live-restore`, a daemon that restarts leaves this container running, with a socket that is dead for good. So
 * this fails when the daemon does not answer. Docker then starts the container again, with the new socket.
 */
async function sleepUntil(time: number): Promise<void> {
  log(`the next run is at ${shownTime(time)} UTC`);
  while (Date.now() < time) {
    await pause(Math.min(time - Date.now(), LOOK_AT_CLOCK));
    const socket = connect(SOCKET);
    await once(socket, "connect").finally(() => socket.destroy());
  }
}

async function succeeds(): Promise<boolean> {
  try {
    const { id, bytes, added } = await onHost((host) => runBackup(host, backup));
    log(`stored backup ${id.slice(0, 8)}: ${sizeOf(bytes)}, of which ${sizeOf(added)} were new`);
    return true;
  } catch (error) {
    interrupted.throwIfAborted();
    log(`FAILED: ${messageOf(error)}`);
    return false;
  }
}

async function main(): Promise<void> {
  hideKeysOf(backup);
  let due = await onHost(async (host) => {
    await releaseLeftovers(host, backup);
    return dueTime(backup, await host.record(), Date.now());
  });
  for (let isSecondTry = false; due !== undefined; ) {
    await sleepUntil(due);
    const deservesSecondTry: boolean = !(await succeeds()) && !isSecondTry;
    const next = nextRun(backup, Date.now());
    isSecondTry = deservesSecondTry && Date.now() + SECOND_TRY_AFTER < (next ?? 0);
    due = isSecondTry ? Date.now() + SECOND_TRY_AFTER : next;
  }
}

process.on("SIGTERM", interrupt).on("SIGINT", interrupt);
main().then(
  () => process.exit(0),
  (error: unknown) => {
    if (!interrupted.aborted) log(`ended: ${messageOf(error)}`);
    process.exit(interrupted.aborted ? 0 : 1);
  },
);
