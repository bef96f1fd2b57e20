/** What `check` does for every kind of resource: it looks the resource's part up, prints it, and fills the inputs in. */

import type { Host } from "../host/host";
import type { DesiredComponent } from "../plan/desired";
import { refuseProblems } from "../plan/plan-component";
import { type Change, hasWork, type Plan } from "../system/changes";
import { digestOf } from "../system/digest";
import { printableByPulumi } from "../system/printable";
import type { Kind, Resource, Review } from "./kind";
import { refuseNewHostAlone } from "./new-host";
import type { Run } from "./run";
import { desiredDigest, UNKNOWN } from "./saved-plan";
import { type KindName, type Properties, type Request, subjectOf } from "./stored";

/** What `check` found, for the calls that follow it. */
type Checked =
  { state: "unselected" | "unknown" | "drifted" } | { state: "reviewed"; host: Host; review: Review<object> };

/** What `check` fills in for every kind, once it has seen the host. */
const OPEN_INPUTS = ["settings", "applied", "daemon", "owner", "reasons"];

export class Checks {
  private readonly checked = new Map<string, Checked>();

  constructor(
    private readonly run: Run,
    private readonly kindName: KindName,
    private readonly kind: Kind<unknown, object>,
  ) {}

  resultOf(properties: Properties): Checked | undefined {
    return this.checked.get(keyOf(properties));
  }

  note(properties: Properties, result: Checked): Properties {
    this.checked.set(keyOf(properties), result);
    return properties;
  }

  /** Returns the inputs to store. */
  async review(olds: Partial<Properties>, news: Properties, request: Request): Promise<Properties> {
    const { run, kind, kindName } = this;
    const { identifier, context, name, settings, ownUrn: urn } = news;
    const subject = subjectOf(news);
    run.identity.learn(identifier, olds);
    const hosts = request.selected ? await run.planAt(request.address) : [];
    const component = await run.componentAt(request.address);
    run.noteChecked({ kind: kindName, identifier, subject, partial: component.partial, old: olds });
    if (!request.selected) {
      this.reportUnchecked(news, [], kind.warnUnchecked?.(component, news, olds));
      return this.leaveOut(olds, news, component);
    }

    const planned = hosts.find(({ desired }) => desired.contexts.some((each) => each.name === context));
    if (!planned) return this.wait(olds, news, component, request);
    const { host } = planned;
    const resource = { run, component, planned, host, subject, context, name, settings, urn, args: request.args };
    refuseNewHostAlone(resource, olds);
    const review = await host.daemon.watch(() => kind.review(resource, olds));
    return review ? this.accept(olds, news, resource, review, request) : this.wait(olds, news, component, request);
  }

  leaveOut(olds: Partial<Properties>, news: Properties, component?: DesiredComponent): Properties {
    return this.note(this.carry(olds, news, component), { state: "unselected" });
  }

  /** For a resource that waits for another's output. */
  private wait(olds: Partial<Properties>, news: Properties, component: DesiredComponent, request: Request): Properties {
    const { kind } = this;
    const changes = waitingChanges(olds, news);
    this.reportUnchecked(news, changes, kind.warnUnchecked?.(component, news, olds));
    const inputs = { ...this.carry(olds, news, component), ...this.asInputs(changes, request) };
    const open = [
      ...OPEN_INPUTS,
      ...(kind.openInputs?.(olds, component) ?? []),
      ...(news.connection ? [] : ["connection"]),
    ];
    return this.note(this.forSavedPlan(inputs, component, request, open), { state: "unknown" });
  }

  private async accept(
    olds: Partial<Properties>,
    news: Properties,
    { run, component, planned, host }: Resource<unknown>,
    review: Review<object>,
    request: Request,
  ): Promise<Properties> {
    // The check of a context may change its host's plan, so that is judged after the last of them.
    const awaitsContexts =
      this.kindName === "context" &&
      planned.desired.contexts.some(({ name }) => !run.wasChecked(host, "context", name));
    if (!awaitsContexts) refuseProblems([planned]);
    await host.daemon.watch(() => run.identity.noteOnHost(planned));

    const reasons = this.asInputs(this.reportPlan(news, review, !olds.applied), request);
    const owner = run.identity.ownerOf(component);
    const inputs = { ...news, applied: true, daemon: host.daemon.id, owner, ...review.inputs, ...reasons };
    const open = [
      ...(run.identity.isNew(host.identifier) ? ["owner"] : []),
      ...(component.hasUnknowns ? ["reasons"] : []),
    ];
    return this.note(this.forSavedPlan(inputs, component, request, open), { state: "reviewed", host, review });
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
  private carry(olds: Partial<Properties>, news: Properties, component?: DesiredComponent): Properties {
    const { settings = news.settings, applied, daemon, owner } = olds;
    return { ...news, settings, applied, daemon, owner, ...this.kind.carry?.(olds, component) };
  }

  private reportUnchecked(news: Properties, changes: Change[], warnings: string[] = []): void {
    if (changes.length + warnings.length === 0) return;
    this.report(news, { changes, warnings, width: this.run.subjectWidth });
  }

  /** Returns the resource's changes, with those that another resource's line has announced. */
  private reportPlan(news: Properties, review: Review<object>, isNewToState: boolean): Change[] {
    const subject = subjectOf(news);
    const { announcesAdoption } = this.run.options;
    const { noun } = this.kind;
    const pending = hasWork(review);
    const changes = [...review.changes, ...(review.notices ?? [])];
    if (noun && isNewToState && !pending && review.current && announcesAdoption) {
      changes.push({ subject, action: "adopt", text: `adopt ${noun}, unchanged` });
    }
    const width = changes.length > 0 ? this.run.subjectWidth : 0;
    this.report(news, { changes, warnings: review.warnings, pending, width });
    return [...changes, ...(review.announced ?? [])];
  }

  private report(news: Properties, plan: Plan & { pending?: boolean; width: number }): void {
    this.run.options.report({ type: "plan", kind: this.kindName, subject: subjectOf(news), urn: news.ownUrn, ...plan });
  }
}

function waitingChanges({ applied }: Partial<Properties>, news: Properties): Change[] {
  const text = `${applied ? "may change" : "create"}: it waits for another resource's output`;
  return news.name ? [{ subject: subjectOf(news), action: applied ? "update" : "create", text }] : [];
}

function keyOf({ identifier, context, name, connection }: Properties): string {
  return digestOf([identifier, context, name, connection]);
}
