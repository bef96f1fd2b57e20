/** The part of the manifest's schema that describes a backup. */

import { z } from "zod";
import * as is from "./fields";
import { block, field, plain } from "./fields";
import { secrets } from "./values-schema";

const RECREATES = "Changing it recreates the scheduler, and restarts no service.";

const dump = block("DumpSpec", {
  stack: plain(is.text).describe("The stack, as `context/stack`."),
  service: is.text.describe("The service, in whose container the command runs."),
  command: is.texts
    .min(1, "needs at least the program's name")
    .describe("A command that prints the dump, such as `[pg_dumpall, -U, postgres]`."),
  user: field(is.text, "The user that runs the command. Default: the container's."),
});

const amount = (what: string): z.ZodOptional<z.ZodNumber> => field(is.amount, `Keeps ${what}.`);
const lastOf = (period: string): z.ZodOptional<z.ZodNumber> =>
  amount(`the last backup of each of this many ${period} that have one`);

const keep = block("KeepSpec", {
  last: amount("this many of the newest backups"),
  hourly: lastOf("hours"),
  daily: lastOf("days"),
  weekly: lastOf("weeks"),
  monthly: lastOf("months"),
  yearly: lastOf("years"),
});

export const backup = block("BackupSpec", {
  repository: is.text
    .regex(
      /^([a-z0-9]+:.|\/[^:]*$)/,
      'must be a restic repository such as "s3:https://…", or an absolute path on the host',
    )
    .describe(
      `Any restic repository. An absolute path is a folder on the host. The first backup creates it. ${RECREATES}`,
    ),
  secrets: z
    .union([is.path, secrets, is.textMap], {
      error: 'must be the path of a secrets file, a map with "commands" or "sops", or a map from name to value',
    })
    .describe(
      `\`RESTIC_PASSWORD\` and the storage's keys: a SOPS file, \`commands\` and \`sops\` as for a stack, or a map. Paths are from the manifest's folder, where the commands run too. ${RECREATES}`,
    ),
  volumes: field(
    z.array(plain(is.text)),
    `Volumes as \`context/name\`, declared or made by Compose, all in one context. Default: none. ${RECREATES}`,
  ),
  stacks: field(
    z.array(plain(is.text)),
    `Stacks as \`context/stack\`. It covers the named volumes and the folders that they can write to, also those added later. Default: none. ${RECREATES}`,
  ),
  exclude: field(
    z.array(plain(is.text)),
    `What the stacks write to and the backup leaves out, as the preview names it, such as \`shop:./cache\`. Default: nothing. ${RECREATES}`,
  ),
  restore: field(
    plain(z.enum(["missing", "never"])),
    `With \`missing\`, a deploy fills what the backup covers and the host lacks from the latest backup, before any service starts. Default: \`never\`. ${RECREATES}`,
  ),
  startOver: field(
    is.text,
    `The code from the warning that a volume is not the one which its earlier backups came from. It lets \`keep\` delete those. Default: none. ${RECREATES}`,
  ),
  dumps: field(
    z.record(z.string(), dump),
    `Commands whose output is stored, by file name. Default: none. ${RECREATES}`,
  ),
  consistency: field(
    is.consistency,
    `For the volumes that have no \`consistency\` of their own, such as those that Compose makes, and for folders. Default: \`pause\` for what \`stacks\` covers, and \`live\` for \`volumes\`. ${RECREATES}`,
  ),
  holdTimeout: field(
    is.wait,
    `For how long services may be stopped or paused. They then come back, and the backup fails; \`false\` lifts the limit. Default: 30 minutes. ${RECREATES}`,
  ),
  schedule: field(
    is.text,
    "When to run, in cron's five fields, such as `0 3 * * *`. It deploys a container that gets the Docker socket and the repository's keys. Default: only `dockform backup run` does.",
  ),
  timezone: field(is.text, `The schedule's time zone, such as \`Europe/Berlin\`. Default: \`UTC\`. ${RECREATES}`),
  keep: field(
    keep,
    "Which backups stay after each successful one. All others are deleted from the repository. Default: all stay.",
  ),
  ping: field(
    is.text.regex(/^https?:\/\/[^\s/]+\S*$/, "must be an http:// or https:// address"),
    `An address that is fetched after each backup, with \`/fail\` added after a failure. Default: none. ${RECREATES}`,
  ),
});

export type BackupData = z.output<typeof backup>;
