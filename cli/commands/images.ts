import { count, gather, maskName, rethrowAbout, shownPath } from "../../provider/basics";
import { pullImage } from "../../provider/command";
import { Selection } from "../../sdk/desired/selection";
import type { Model } from "../../sdk/manifest/model";
import { checkImages, type ImageCheck, nameOf } from "../images/checks";
import { applyEdits, lineOf } from "../images/edits";
import { isNewMajor } from "../images/tags";
import { chosenTag, planUpgrades, type UpgradeFlags } from "../images/upgrades";
import type { TargetOptions } from "../options";
import { EXIT, paint, print, printDocument, remark } from "../output";
import { withSteps } from "../progress";
import { commandOnTargets, prepareSelected } from "../project";
import { printTable } from "../table";
import { applyProject } from "./apply";

export async function check(
  names: string[],
  options: TargetOptions & { json?: boolean; all?: boolean },
): Promise<number> {
  const { rows } = await checkImages(names, options);
  if (options.json) printDocument(JSON.stringify(rows.map(asJson), null, 2));
  else printChecks(rows, options.all);
  return rows.some(({ error }) => error) ? EXIT.tool : 0;
}

function asJson({ stack, service, tag, digestChanged, newerTags, notApplied, error }: ImageCheck): object {
  const majorTags = newerTags.filter((newer) => isNewMajor(tag, newer));
  return {
    stack: stack.key,
    service: service.name,
    image: service.image,
    current_tag: maskName(tag),
    digest_changed: digestChanged,
    newer_tags: newerTags.length > 0 ? newerTags : undefined,
    major_tags: majorTags.length > 0 ? majorTags : undefined,
    tag_pattern: service.tagPattern,
    not_applied: notApplied,
    error,
  };
}

function printChecks(rows: ImageCheck[], all?: boolean): void {
  const shown = rows.filter(
    (row) => all || row.error || row.digestChanged || row.notApplied || row.newerTags.length > 0,
  );
  const cells = shown.map((row) => [
    row.stack.key,
    row.service.name,
    maskName(row.image.name),
    maskName(row.tag) || "-",
    offerOf(row),
    digestCell(row),
  ]);
  if (shown.length > 0) printTable([["STACK", "SERVICE", "IMAGE", "TAG", "UPGRADE", "DIGEST"], ...cells]);
  if (shown.length < rows.length || rows.length === 0)
    print(`Up to date: ${count(rows.length - shown.length, "image")}.`);
}

function offerOf({ tag, newerTags, error }: ImageCheck): string {
  const [highest] = newerTags;
  const major = highest && isNewMajor(tag, highest) ? paint("yellow", `${highest} (major)`) : undefined;
  return [newerTags.find((newer) => !isNewMajor(tag, newer)), major].filter(Boolean).join(", ") || (error ? "?" : "-");
}

function digestCell({ error, digestChanged, notApplied }: ImageCheck): string {
  if (error) return paint("red", `error: ${error}`);
  return notApplied ? "not applied" : digestChanged ? "changed" : "-";
}

export async function pull(
  names: string[],
  options: TargetOptions & { recreate?: boolean; dryRun?: boolean; skipConfirmation?: boolean },
): Promise<number> {
  const { model, rows } = await checkImages(names, options);
  const changed = rows.filter(({ digestChanged, error }) => digestChanged && !error);
  for (const row of changed.filter(({ image }) => image.digest))
    remark(
      `${nameOf(row)} is pinned to an older digest. "${commandOnTargets(options, "images", "upgrade", ...names)}" renews it.`,
    );
  const due = changed.filter(({ image }) => !image.digest);
  if (due.length === 0) print("Nothing to pull.");
  if (options.dryRun) for (const row of due) print(`${nameOf(row)}: would pull ${row.service.image}`);
  else if (due.length > 0) {
    await pullAll(due);
    // A tag that the host does not run yet is a pending edit, and those stay pending.
    const running = due.filter(({ notApplied }) => !notApplied);
    if (options.recreate && running.length > 0) await deployOnly(model, running, options);
    else print(`The next "${commandOnTargets(options, "apply")}" recreates each service whose image has changed.`);
  }
  return reportErrors(rows.map((row) => ({ row, error: row.error })));
}

/** A tag that moves in the middle of another run's deploy would surprise it, so each host is locked for its pulls. */
async function pullAll(rows: ImageCheck[]): Promise<void> {
  for (const [{ daemon, lock }, own] of Map.groupBy(rows, ({ host }) => host)) {
    const images = Map.groupBy(own, ({ service }) => `${service.listedName} ${service.platform}`);
    const pulls = (): Promise<void>[] =>
      [...images.values()].map(async (users) => {
        const { host, service } = users[0] as ImageCheck;
        await host
          .slot(() => pullImage(daemon.docker, service.reference, service.platform))
          .catch(rethrowAbout(`cannot pull ${service.image}`));
        for (const user of users) print(`${nameOf(user)}: pulled ${service.image}`);
      });
    await daemon.watch(async () => {
      await lock.take();
      await withSteps(own[0]?.stack.context ?? "", () => gather(pulls())).finally(() => lock.release());
    });
  }
}

function deployOnly(model: Model, rows: ImageCheck[], options: { skipConfirmation?: boolean }): Promise<void> {
  const byStack = [...Map.groupBy(rows, ({ stack }) => stack.key)];
  const services = Object.fromEntries(byStack.map(([key, own]) => [key, own.map(({ service }) => service.name)]));
  const selection = new Selection(model, { stacks: Object.keys(services), services });
  const prepared = prepareSelected(model, selection);
  return applyProject({ model, selection, prepared }, options);
}

export async function upgrade(
  names: string[],
  options: TargetOptions & UpgradeFlags & { dryRun?: boolean },
): Promise<number> {
  const checks = await checkImages(names, options);
  const upgrades = await planUpgrades(checks, options);
  const possible = upgrades.filter(({ error }) => !error);
  const lines = possible.map(({ row, tag, edits }) => {
    const change = tag === row.tag ? `renew the digest of ${tag}` : `${row.tag} -> ${tag}`;
    const places = new Set(edits.map((edit) => `${shownPath(edit.file)}:${lineOf(edit)}`));
    return `${nameOf(row)}: ${change}, in ${[...places].join(" and ")}`;
  });
  if (!options.dryRun) applyEdits(possible.flatMap(({ edits }) => edits));
  for (const line of lines) print(line);
  for (const hint of checks.rows.flatMap((row) => hintsFor(row, chosenTag(row, options)))) print(hint);
  if (possible.length === 0) print("Nothing was changed.");
  else print(options.dryRun ? "This was a dry run." : `"${commandOnTargets(options, "apply")}" deploys this.`);
  return reportErrors([...checks.rows.map((row) => ({ row, error: row.error })), ...upgrades]);
}

function hintsFor(row: ImageCheck, chosen: string): string[] {
  const higher = row.newerTags.slice(0, chosen === row.tag ? undefined : row.newerTags.indexOf(chosen));
  const [minor, major] = [false, true].map((isMajor) => higher.find((tag) => isNewMajor(row.tag, tag) === isMajor));
  const offers = [minor && `--same-shape would take ${minor}`, major && `--major would take ${major}`].filter(Boolean);
  return offers.length > 0 ? [`${nameOf(row)}: ${offers.join(", and ")}`] : [];
}

/** Returns the exit code. */
function reportErrors(outcomes: { row: ImageCheck; error?: string }[]): number {
  const failed = outcomes.filter(({ error }) => error);
  for (const { row, error } of failed) remark(`${paint("red", "error:", process.stderr)} ${nameOf(row)}: ${error}`);
  return failed.some(({ row }) => row.error) ? EXIT.tool : failed.length > 0 ? EXIT.other : 0;
}
