import { globSync, readFileSync } from "node:fs";

export const RUNS = Number(process.env.BENCH_RUNS ?? 5);
export const GO = process.env.DOCKFORM_GO;
export const rows: string[][] = [];

type Work = () => Promise<unknown>;

export async function seconds(work: Work): Promise<number> {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** The median time of each work. They take turns, so that a slow minute of the machine hits all alike. */
export async function medians<Name extends string>(
  works: Record<Name, Work | undefined>,
  before?: Work,
): Promise<Record<Name, number>> {
  const times = Object.entries<Work | undefined>(works).map(([name, work]) => ({ name, work, taken: [] as number[] }));
  for (let run = 0; run < RUNS; run++) {
    for (const { name, work, taken } of times) {
      if (!work) continue;
      await before?.();
      taken.push(await seconds(work));
      console.error(`  ${name}: ${taken.at(-1)?.toFixed(2)} s`);
    }
  }
  return Object.fromEntries(
    times.map(({ name, taken }) => [name, taken.sort((a, b) => a - b)[taken.length >> 1]]),
  ) as Record<Name, number>;
}

/** Adds a line to the table. A peer that was not measured gives none. */
export function compare(work: string, time: number, peer: string, peerTime: number | undefined, most?: number): void {
  if (peerTime === undefined) return;
  const ratio = time / peerTime;
  const target = most === undefined ? ["", ""] : [`at most ${+most.toFixed(2)}`, ratio <= most ? "yes" : "**no**"];
  rows.push([work, `${time.toFixed(2)} s`, `${peer}: ${peerTime.toFixed(2)} s`, ratio.toFixed(2), ...target]);
}

/** Adds a line with the largest peak of resident memory among the processes that `work` starts. It needs Linux. */
export async function memory(name: string, most: number | undefined, work: Work): Promise<void> {
  let peak = 0;
  const visit = (pid: string): void => {
    try {
      const children = globSync(`/proc/${pid}/task/*/children`).flatMap(
        (path) => readFileSync(path, "utf8").match(/\d+/g) ?? [],
      );
      for (const child of children) {
        peak = Math.max(peak, Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child}/status`, "utf8"))?.[1] ?? 0));
        visit(child);
      }
    } catch {
      // It has ended since it was listed.
    }
  };
  const timer = setInterval(visit, 40, String(process.pid));
  await work().finally(() => clearInterval(timer));
  const megabytes = Math.round((peak * 1024) / 1e6);
  const target = most === undefined ? ["", ""] : [`under ${most} MB`, megabytes < most ? "yes" : "**no**"];
  if (peak > 0) rows.push([`${name}, memory`, `${megabytes} MB`, "", "", ...target]);
}
