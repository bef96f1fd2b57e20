/** What all kinds of resource have in common: the engine's calls, their failures and the stored outputs. */

import type { Host } from "../host/host";
import { WentBack } from "../stacks/rollback/message";
import { hasWork } from "../system/changes";
import { same } from "../system/digest";
import { about, DockformError, inputError, kindOf, messageOf } from "../system/errors";
import { interrupted } from "../system/interrupt";
import { namingFullDisk } from "../system/own-command";
import { printableByPulumi } from "../system/printable";
import { type Progress, withProgress } from "../system/progress";
import { ProgramFailed } from "./channel";
import { Checks } from "./checks";
import type { ForwardedDeletes } from "./forwarded-deletes";
import { hasOutdatedOwner } from "./identity";
import type { Kind } from "./kind";
import { forgetSetting, isForgotten, reachRecordedHost } from "./recorded-host";
import type { Run } from "./run";
import { type KindName, type Properties, STATE_FORMAT, subjectOf } from "./stored";

/** A Pulumi dynamic provider for one kind of resource. The provider's host calls its methods by name. */
export class ResourceLifecycle {
  private readonly checks: Checks;

  constructor(
    private readonly run: Run,
    private readonly kindName: KindName,
    private readonly kind: Kind<unknown, object>,
    private readonly deletes?: ForwardedDeletes,
  ) {
    this.checks = new Checks(run, kindName, kind);
  }

  async check(
    olds: Partial<Properties>,
    { request, after: _after, digest: _digest, formerHost: _formerHost, ...rest }: Properties,
  ): Promise<{ inputs: object; failures?: { property: string; reason: string }[] }> {
    const news = rest as Properties;
    try {
      this.deletes?.receiveHere();
      refuseNewer(olds);
      const review = (): Promise<object> => this.checks.review(olds, news, JSON.parse(request as string));
      return { inputs: plain(await this.inRowOf(news, () => this.run.activity.track(review))) };
    } catch (error) {
      // A context is registered while the stacks still render. If that fails, the program says why.
      if (error instanceof ProgramFailed) return { inputs: plain(this.checks.leaveOut(olds, news)) };
      return { inputs: {}, failures: [{ property: "", reason: this.failure(news, error).message }] };
    }
  }

  /** A refresh calls this without a check, to learn whether to show what `read` found. */
  async diff(_id: string, olds: Properties, news: Properties): Promise<{ changes: boolean }> {
    const found = this.checks.resultOf(news);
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
      if (losses.length > 0) this.checks.note(outputs, { state: "drifted" });
      await this.inRowOf(outputs, async () => {
        for (const loss of losses) this.run.say(`warning: ${subjectOf(outputs)}: ${loss}`);
      });
      return { id, props: plain({ ...outputs, ...renewed }) };
    } catch (error) {
      throw this.failure(outputs, error);
    }
  }

  async delete(_id: string, outputs: Properties): Promise<void> {
    const deleted = this.deletes?.delete({ kind: this.kindName, outputs }) ?? this.deleteHere(outputs);
    return deleted.catch((error: Error) => Promise.reject(asMessageAlone(error)));
  }

  async deleteHere(outputs: Properties): Promise<void> {
    const { run } = this;
    try {
      run.refuseDeleteAfterFailure(outputs);
      if (!this.kind.remove || !outputs.applied || run.leavesAlone(outputs)) return;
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

  /** Carries the resource's part out, and returns its outputs. */
  private async apply(inputs: Properties, olds?: Properties): Promise<object> {
    const { reasons: _reasons, digest: _digest, ...stored } = inputs;
    const found = this.checks.resultOf(inputs);
    if (found?.state === "unselected") return { ...(olds ?? stored) };
    if (found?.state !== "reviewed") {
      throw this.failure(inputs, inputError("it needs an output of a resource that this run leaves out"));
    }
    const { host, review } = found;
    if (!hasWork(review)) return plain({ ...olds, ...stored, ...review.current });

    const { run, kindName: kind } = this;
    const subject = subjectOf(inputs);
    try {
      run.options.report({ type: "started", kind, subject });
      await review.beforeApply?.();
      const result = await run.activity.track(() => host.daemon.watch(() => unlessStopped(host, review.apply)));
      run.noteOutcome(host, kind, subject, "done");
      run.options.report({ type: "finished", kind, subject });
      return plain({ ...stored, ...result });
    } catch (cause) {
      run.noteOutcome(host, kind, subject, cause instanceof WentBack ? "rolled back" : "failed");
      const error = this.failure(inputs, cause);
      await run.othersFinished();
      await run.activity.track(() => run.moves.undoAll());
      // Only now is it known how the other hosts have fared.
      for (const text of run.haltedReleases(host)) {
        run.options.report({ type: "failure", kind: error.kind, subject, text });
        error.message = printableByPulumi(`${error.message}\n${text}`);
      }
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
    return asMessageAlone(new DockformError(cause, printableByPulumi(namingFullDisk(text))));
  }
}

/** The provider's host prints an error and its stack before the engine prints the message. */
function asMessageAlone<Failure extends Error>(error: Failure): Failure {
  return Object.assign(error, { stack: "", toString: () => "dockform" });
}

/** No work begins after an interrupt or the loss of the lock. */
async function unlessStopped<T>({ daemon }: Host, work: () => Promise<T>): Promise<T> {
  daemon.signal.throwIfAborted();
  return work();
}

/** What a later `delete` or `read` relies on. */
function storedPart({ identifier, connection, settings, applied, daemon }: Properties): unknown {
  return [identifier, connection, settings, applied, daemon];
}

function refuseNewer({ format = STATE_FORMAT }: Partial<Properties>): void {
  if (format <= STATE_FORMAT) return;
  throw new DockformError("other", "a newer release wrote this state. Upgrade pulumi-dockform.");
}

/** An `undefined` among the outputs would fail the call after its work is done. */
function plain(value: object): object {
  return JSON.parse(JSON.stringify(value)) as object;
}
