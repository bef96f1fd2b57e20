/** Real PostgreSQL, with pgbench's tables as data whose correctness can be checked. */
import type { Project } from "./project";
import { until } from "./servers";

export const DATA = "/var/lib/postgresql/data";

export const sql = (p: Project, container: string, query: string, host = p.host) =>
  p.docker("-H", host, "exec", container, "psql", "-U", "postgres", "-Atc", query);

export const untilReady = (p: Project, container: string, host = p.host) =>
  until(() => sql(p, container, "select 1", host).catch(() => false));

export async function startPostgres(p: Project, name: string, volume: string, ...flags: string[]) {
  const options = ["--network=none", "-e", "POSTGRES_PASSWORD=x", "-v", `${volume}:${DATA}`, ...flags];
  // Frequent checkpoints are what make a copy over time corrupt.
  const settings = ["-c", "max_wal_size=32MB", "-c", "min_wal_size=32MB", "-c", "shared_buffers=1MB"];
  await p.docker("run", "-d", `--name=${name}`, ...options, "dockform-rig-postgres", "postgres", ...settings);
  await untilReady(p, name);
}

export const createBooks = (p: Project, container: string) =>
  p.docker("exec", container, "pgbench", "-U", "postgres", "-iq", "postgres");

/** Returns once transfers are being booked. They go on until the container stops. */
export async function startTransfers(p: Project, container: string) {
  const before = await sql(p, container, "select count(*) from pgbench_history");
  await p.docker("exec", "-d", container, "pgbench", "-U", "postgres", "-n", "-c2", "-R100", "-T600", "postgres");
  await p.docker("exec", "-d", container, "sh", "-c", "while psql -U postgres -c checkpoint; do sleep .3; done");
  await until(async () => (await sql(p, container, "select count(*) from pgbench_history")) !== before);
}

/** Each transfer adds one amount to four tables. The keys are counted without their index, which would hide twins. */
export const BOOKS = `set enable_indexscan = off; set enable_indexonlyscan = off;
select count(*), count(distinct aid), (select count(*) > 0 from pgbench_history),
  sum(abalance) = all (array[(select sum(tbalance) from pgbench_tellers), (select sum(bbalance) from pgbench_branches),
    (select sum(delta) from pgbench_history)])
from pgbench_accounts`;
export const BALANCED = "SET\nSET\n100000|100000|t|t";
