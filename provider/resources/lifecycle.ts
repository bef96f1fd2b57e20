/** What all kinds of resource have in common: selection, unknown values, reports, failures and stored outputs. */

import { type Change, hasWork } from "../changes";
import { digestOf, same } from "../digest";
import { about, DockformError, kindOf, messageOf } from "../errors";
import type { Host } from "../host/host";
import type { DesiredComponent } from "../plan/desired";
import { refuseProblems } from "../plan/plan-component";
import { type Progress, withProgress } from "../progress";
import { interrupted } from "../system/interrupt";
import { printableByPulumi } from "../system/printable";
import { ProgramFailed } from "./channel";
import { hasOutdatedOwner } from "./identity";
import type { Kind, Review } from "./kind";
import { refuseNewHostAlone } from "./new-host";
import { forgetSetting, isForgotten, reachRecordedHost } from "./recorded-host";
import type { Run } from "./run";
import { desiredDigest, UNKNOWN } from "./saved-plan";
import { type KindName, type Request, STATE_FORMAT, type Stored } from "./stored";

type Properties = Stored<unknown> & Record<string, unknown>;

/** What `check` found, for the calls that follow it. */
type Checked =
  { state: "unselected" | "unknown" | "drifted" } | { state: "reviewed"; host: Host; review: Review<object> };

/** What `check` fills in for every kind, once it has seen the host. */
const OPEN_INPUTS = ["settings", "applied", "daemon", "owner", "reasons"];

/** A Pulumi dynamic provider for one kind of resource. The provider's host calls its methods by name. */
export class ResourceLifecycle {
  private readonly checked = new Map<string, Checked>();

  constructor(
    private readonly run: Run,
    private readonly kindName: KindName,
    private readonly kind: Kind<unknown, object>,
  ) {}

  async check(
    olds: Partial<Properties>,
    { request, after: _after, digest: _digest, formerHost: _formerHost, ...rest }: Properties,
  ): Promise<{ inputs: object; failures?: { property: string; reason: string }[] }> {
    const news = rest as Properties;
    try {
      refuseNewer(olds);
      const review = (): Promise<object> => this.review(olds, news, JSON.parse(request as string));
      return { inputs: plain(await this.inRowOf(news, () => this.run.activity.track(review))) };
    } catch (error) {
      // A context is registered while the stacks still render. If that fails, the program says why.
      if (error instanceof ProgramFailed) return { inputs: plain(this.carry(olds, news, "unselected")) };
      return { inputs: {}, failures: [{ property: "", reason: this.failure(news, error).message }] };
    }
  }

  /** A refresh calls this without a check, to learn whether to show what `read` found. */
  async diff(_id: string, olds: Properties, news: Properties): Promise<{ changes: boolean }> {
    const found = this.checked.get(keyOf(news));
    if (found?.state !== "reviewed") return { changes: found?.state === "unknown" || found?.state === "drifted" };
    const { review } = found;
    const isStale = !same(storedPart(olds), storedPart(news)) || hasOutdatedOwner(olds, news) || review.isStale?.(olds);
    return { changes: hasWork(review) || isStale === true };
  }

  async create(inputs: Properties): Promise<{ id: string; outs: object }> {
    return { id: subjectOf(inputs), outs: await this.inRowOf(inputs, () => this.apply(inputs)) };
  }

  async update(_id: string, olds: Properties, news: Properties): Promise<{ outs: object }> {
    return { outs: await this.inRowOf(news, () => this.apply(news, olds)) };
  }

  /** An answer without an ID makes the engine drop the resource from the state. */
  async read(id: string, outputs: Properties): Promise<{ id?: string; props?: object }> {
    const { read } = this.kind;
    try {
      refuseNewer(outputs);
      if (!outputs.applied || !(read || isForgotten(outputs.context))) return { id, props: outputs };
      const host = await this.recordedHostOf(outputs);
      if (!host) return {};
      const { renewed, losses = [] } = (await host.daemon.watch(async () => read?.(host, outputs))) ?? {};
      if (losses.length > 0) this.checked.set(keyOf(outputs), { state: "drifted" });
      await this.inRowOf(outputs, async () => {
        for (const loss of losses) this.run.say(`warning: ${subjectOf(outputs)}: ${loss}`);
      });
      return { id, props: plain({ ...outputs, ...renewed }) };
    } catch (error) {
      throw this.failure(outputs, error);
    }
  }

  async delete(_id: string, outputs: Properties): Promise<void> {
    const { run } = this;
    if (!this.kind.remove || !outputs.applied || run.leavesAlone(outputs)) return;
    try {
      refuseNewer(outputs);
      const remove = async (): Promise<void> => {
        const host = await this.recordedHostOf(outputs);
        await host?.daemon.watch(() =>
          run.hosts.whileLocked(host, () => unlessStopped(host, () => this.removeIfOwn(host, outputs))),
        );
      };
      await this.inRowOf(outputs, () => run.activity.track(remove));
    } catch (error) {
      throw this.failure(outputs, error);
    }
  }

  private async removeIfOwn(host: Host, outputs: Properties): Promise<void> {
    const { run, kind } = this;
    const thing = kind.thingOf?.(outputs);
    const others = thing ? run.identity.splitOwners(await host.record(), outputs).others : [];
    const owner = others.find(({ things }) => things.includes(thing as string));
    if (!owner) return kind.remove?.(run, host, outputs);
    host.warn(`${subjectOf(outputs)}: it stays on the host, because the Pulumi stack ${owner.name} has it`);
  }

  /** What `work` says of its progress goes to this resource's row. */
  private inRowOf<T>(properties: Properties, work: () => Promise<T>): Promise<T> {
    const { report, flush, detailInterval } = this.run.options;
    const row = { kind: this.kindName, subject: subjectOf(properties), urn: properties.ownUrn };
    let hasShownSteps = false;
    const listener = (progress: Progress): void => {
      hasShownSteps ||= progress.type === "progress";
      report({ ...progress, ...row });
    };
    return withProgress(listener, work, detailInterval).finally(() => {
      if (hasShownSteps) report({ type: "ended", ...row });
      return flush?.();
    });
  }

  /** Returns the inputs to store. */
  private async review(olds: Partial<Properties>, news: Properties, request: Request): Promise<object> {
    const { run, kind, kindName } = this;
    const { identifier, context, name, settings } = news;
    const subject = subjectOf(news);
    run.identity.learn(identifier, olds);
    const hosts = request.selected ? await run.planAt(request.address) : [];
    const component = await run.componentAt(request.address);
    run.noteChecked({ kind: kindName, identifier, subject, partial: component.partial, old: olds });
    if (!request.selected) {
      this.reportUnchecked(news, [], kind.warnUnchecked?.(component, news, olds));
      return this.carry(olds, news, "unselected", component);
    }

    const planned = hosts.find(({ desired }) => desired.contexts.some((each) => each.name === context));
    const resource = planned && {
      run,
      component,
      planned,
      host: planned.host,
      subject,
      context,
      name,
      settings,
      urn: news.ownUrn,
      args: request.args,
    };
    if (resource) refuseNewHostAlone(resource, olds);
    const review = await resource?.host.daemon.watch(() => kind.review(resource, olds));
    if (!resource || !review) {
      const changes = waitingChanges(olds, news);
      this.reportUnchecked(news, changes, kind.warnUnchecked?.(component, news, olds));
      const carried = { ...this.carry(olds, news, "unknown", component), ...this.asInputs(changes, request) };
      const open = [
        ...OPEN_INPUTS,
        ...(kind.openInputs?.(olds, component) ?? []),
        ...(news.connection ? [] : ["connection"]),
      ];
      const inputs = this.forSavedPlan(carried as Properties, component, request, open);
      this.checked.set(keyOf(inputs), { state: "unknown" });
      return inputs;
    }

    const isChecked = ({ name: each }: { name: string }): boolean => run.wasChecked(resource.host, "context", each);
    if (kindName !== "context" || resource.planned.desired.contexts.every(isChecked))
      refuseProblems([resource.planned]);
    refuseUnapproved(review, component.approved);
    await resource.host.daemon.watch(() => run.identity.noteOnHost(resource.planned));
    this.checked.set(keyOf(news), { state: "reviewed", host: resource.host, review });
    const reasons = this.asInputs(this.reportPlan(news, review, !olds.applied), request);
    const owner = run.identity.ownerOf(component);
    const inputs = { ...news, applied: true, daemon: resource.host.daemon.id, owner, ...review.inputs, ...reasons };
    const open = [...(run.identity.isNew(identifier) ? ["owner"] : []), ...(component.hasUnknowns ? ["reasons"] : [])];
    return this.forSavedPlan(inputs, component, request, open);
  }

  /** `open` names the inputs that an `up` may find otherwise than this preview does. */
  private forSavedPlan(inputs: Properties, component: DesiredComponent, request: Request, open: string[]): Properties {
    if (!component.pulumiStack || !this.run.options.followsSavedPlan?.()) return inputs;
    const unknown = request.isPreview ? open.map((key) => [key, UNKNOWN]) : [];
    return {
      ...inputs,
      digest: desiredDigest(this.kindName, component, inputs, request),
      ...Object.fromEntries(unknown),
    };
  }

  /** `preview --diff` shows changed inputs. Were the reasons stored by an `up`, the next plan would be compared with them. */
  private asInputs(changes: Change[], { isPreview }: Request): { reasons?: string[] } {
    const isShown = changes.length > 0 && (isPreview || this.run.options.followsSavedPlan?.());
    return isShown ? { reasons: changes.map(({ text }) => printableByPulumi(text)) } : {};
  }

  /** The inputs of a resource that this run does not look at. */
  private carry(
    olds: Partial<Properties>,
    news: Properties,
    state: "unselected" | "unknown",
    component?: DesiredComponent,
  ): object {
    this.checked.set(keyOf(news), { state });
    const { settings = news.settings, applied, daemon, owner } = olds;
    return { ...news, settings, applied, daemon, owner, ...this.kind.carry?.(olds, component) };
  }

  private reportUnchecked(news: Properties, changes: Change[], warnings: string[] = []): void {
    if (changes.length + warnings.length === 0) return;
    const { kindName: kind, run } = this;
    run.options.report({
      type: "plan",
      kind,
      subject: subjectOf(news),
      changes,
      warnings,
      urn: news.ownUrn,
      width: run.subjectWidth,
    });
  }

  /** Returns the resource's changes, with those that another resource's line has announced. */
  private reportPlan(news: Properties, review: Review<object>, isNewToState: boolean): Change[] {
    const subject = subjectOf(news);
    const { report, announcesAdoption } = this.run.options;
    const { noun } = this.kind;
    const pending = hasWork(review);
    const changes = [...review.changes, ...(review.notices ?? [])];
    if (noun && isNewToState && !pending && review.current && announcesAdoption) {
      changes.push({ subject, action: "adopt", text: `adopt ${noun}, unchanged` });
    }
    const width = changes.length > 0 ? this.run.subjectWidth : 0;
    report({
      type: "plan",
      kind: this.kindName,
      subject,
      changes,
      warnings: review.warnings,
      pending,
      urn: news.ownUrn,
      width,
    });
    return [...changes, ...(review.announced ?? [])];
  }

  /** Carries the resource's part out, and returns its outputs. */
  private async apply(inputs: Properties, olds?: Properties): Promise<object> {
    const { reasons: _reasons, digest: _digest, ...stored } = inputs;
    const found = this.checked.get(keyOf(inputs));
    if (found?.state === "unselected") return { ...(olds ?? stored) };
    if (found?.state !== "reviewed") {
      throw this.failure(
        inputs,
        new DockformError("input", "it needs an output of a resource that this run leaves out"),
      );
    }
    const { host, review } = found;
    if (!hasWork(review)) return plain({ ...olds, ...stored, ...review.current });

    const { run, kindName: kind } = this;
    const subject = subjectOf(inputs);
    try {
      run.options.report({ type: "started", kind, subject });
      await review.beforeApply?.();
      const result = await run.activity.track(() => host.daemon.watch(() => unlessStopped(host, review.apply)));
      run.options.report({ type: "finished", kind, subject });
      return plain({ ...stored, ...result });
    } catch (cause) {
      const error = this.failure(inputs, cause);
      await run.othersFinished();
      await run.activity.track(() => run.moves.undoAll());
      if (!review.partial || olds) throw error;
      // The engine stores these, so that a destroy finds what the failed creation made.
      const properties = plain({ ...stored, ...review.partial });
      throw Object.assign(error, { id: subject, properties, reasons: [error.message] });
    }
  }

  /** The daemon that the outputs were written for, and no other. Missing if the user has given up on it. */
  private async recordedHostOf(outputs: Properties): Promise<Host | undefined> {
    const advice = `If that server is gone for good, run this again with ${forgetSetting(outputs.context)}, which drops what was on it from Pulumi's state.`;
    const host = await reachRecordedHost(this.run.hosts, outputs, outputs.owner === null ? "" : advice);
    const thing = this.kind.thingOf?.(outputs);
    if (!host && thing) {
      const text = `it is dropped from the state. If its host comes back, ${thing} may be left there.`;
      await this.inRowOf(outputs, async () => this.run.say(`warning: ${subjectOf(outputs)}: ${text}`));
    }
    return host;
  }

  private failure(properties: Properties, error: unknown): DockformError {
    const subject = subjectOf(properties);
    const named = properties.name && !messageOf(error).startsWith("context ") ? about(subject, error) : error;
    const [text, cause] = [messageOf(named), interrupted.aborted ? "interrupted" : kindOf(error)] as const;
    this.run.options.report({ type: "failure", kind: cause, subject, text });
    // The provider's host prints the error and its stack before the engine prints the message.
    return Object.assign(new DockformError(cause, printableByPulumi(text)), { stack: "", toString: () => "dockform" });
  }
}

/** No work begins after an interrupt or the loss of the lock. */
async function unlessStopped<T>({ daemon }: Host, work: () => Promise<T>): Promise<T> {
  daemon.signal.throwIfAborted();
  return work();
}

function waitingChanges({ applied }: Partial<Properties>, news: Properties): Change[] {
  const text = `${applied ? "may change" : "create"}: it waits for another resource's output`;
  return news.name ? [{ subject: subjectOf(news), action: applied ? "update" : "create", text }] : [];
}

function keyOf({ identifier, context, name, connection }: Properties): string {
  return digestOf([identifier, context, name, connection]);
}

function subjectOf({ context, name }: Properties): string {
  return name ? `${context}/${name}` : context;
}

/** What a later `delete` or `read` relies on. */
function storedPart({ identifier, connection, settings, applied, daemon }: Properties): unknown {
  return [identifier, connection, settings, applied, daemon];
}

function refuseNewer({ format = STATE_FORMAT }: Partial<Properties>): void {
  if (format <= STATE_FORMAT) return;
  throw new DockformError("other", "a newer release wrote this state. Upgrade pulumi-dockform.");
}

function refuseUnapproved({ changes }: Review<object>, approved?: string[]): void {
  const keys = approved && new Set(approved);
  const unapproved = changes.find(({ removes }) => removes?.some((key) => keys?.has(key) === false));
  if (!unapproved) return;
  throw new DockformError("other", `the confirmed plan did not show "${unapproved.text}". Plan and apply again.`);
}

/** An `undefined` among the outputs would fail the call after its work is done. */
function plain(value: object): object {
  return JSON.parse(JSON.stringify(value)) as object;
}
