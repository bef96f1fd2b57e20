import { type Change, formatChange } from "../changes";
import { digestOf, same } from "../digest";
import { about, DockformError, kindOf, messageOf } from "../errors";
import type { Host } from "../host/host";
import { hide } from "../secrets/masking";
import { interrupted } from "../system/interrupt";
import { type Kind, type KindName, type Request, type Review, STATE_FORMAT, type Stored, type Task } from "./kind";
import type { Run } from "./run";

type Properties = Stored<unknown> & Record<string, unknown>;

/** The methods of a Pulumi dynamic provider. */
export interface Lifecycle {
  check(
    olds: Partial<Properties>,
    news: Properties,
  ): Promise<{ inputs: object; failures?: { property: string; reason: string }[] }>;
  diff(id: string, olds: Properties, news: Properties): Promise<{ changes: boolean }>;
  create(inputs: Properties): Promise<{ id: string; outs: object }>;
  update(id: string, olds: Properties, news: Properties): Promise<{ outs: object }>;
  read(id: string, outputs: Properties): Promise<{ id: string; props: object }>;
  delete(id: string, outputs: Properties): Promise<void>;
}

type Checked =
  | { state: "unselected" }
  | { state: "unknown" }
  | { state: "reviewed"; task: Task<unknown, unknown>; review: Review<object> };

/** What all kinds of resource have in common: selection, unknown values, reports, failures and stored outputs. */
export function lifecycleOf(run: Run, kindName: KindName, kind: Kind<unknown, unknown, object>): Lifecycle {
  const checked = new Map<string, Checked>();
  const keyOf = ({ identifier, context, name, connection }: Properties): string =>
    digestOf([identifier, context, name, connection]);
  const subjectOf = ({ context, name }: Properties): string => (name ? `${context}/${name}` : context);
  const isPending = (review: Review<object>): boolean =>
    review.changes.length > 0 || Boolean(review.announced?.length || review.pending);
  const failure = (properties: Properties, error: unknown): DockformError => {
    const subject = subjectOf(properties);
    const named = properties.name && !messageOf(error).startsWith("context ") ? about(subject, error) : error;
    const [text, cause] = [messageOf(named), interrupted.aborted ? "interrupted" : kindOf(error)] as const;
    run.report({ type: "failure", kind: cause, subject, text });
    // The provider's host prints the error and its stack before the engine prints the message.
    return Object.assign(new DockformError(cause, text), { stack: "", toString: () => "dockform" });
  };

  async function check(
    olds: Partial<Properties>,
    { request: text, after: _after, ...news }: Properties,
  ): Promise<object> {
    refuseNewer(olds);
    const request = JSON.parse(text as string) as Request<unknown>;
    const { identifier, context, name, connection, settings } = news as Properties;
    const { desired } = request;
    const [key, subject] = [keyOf(news as Properties), subjectOf(news as Properties)];
    run.isUp = true;
    if (request.partial) run.partial.add(identifier);
    for (const secret of request.secrets) hide(secret);
    const carried = { settings: olds.settings ?? settings, applied: olds.applied, daemon: olds.daemon };
    if (!request.selected) {
      checked.set(key, { state: "unselected" });
      return { ...news, ...carried, ...kind.carry?.(olds, desired) };
    }
    if (desired !== undefined) await kind.prepare?.(run, desired);
    if (!connection || desired === undefined) {
      const text = `${olds.applied ? "may change" : "create"}: it waits for another resource's output`;
      const changes: Change[] = name ? [{ subject, action: olds.applied ? "update" : "create", text }] : [];
      run.report({ type: "plan", kind: kindName, subject, changes, warnings: [] });
      checked.set(key, { state: "unknown" });
      return { ...news, ...carried, ...kind.carry?.(olds, desired), plan: changes.map(formatChange) };
    }

    const host = await run.hosts.open(connection, identifier);
    const task = {
      run,
      host,
      subject,
      context,
      name,
      settings,
      desired,
      approved: request.approved && new Set(request.approved),
    };
    const review = await host.daemon.watch(() => kind.review(task, olds));
    const unapproved = review.changes.find(({ removes }) =>
      removes?.some((each) => task.approved?.has(each) === false),
    );
    if (unapproved) {
      throw new DockformError("other", `the confirmed plan did not show "${unapproved.text}". Plan and apply again.`);
    }
    checked.set(key, { state: "reviewed", task, review });
    const changes = [...review.changes, ...(review.notices ?? [])];
    if (kind.noun && !olds.applied && !isPending(review) && review.current && run.announcesAdoption) {
      changes.push({ subject, action: "adopt", text: `adopt ${kind.noun}, unchanged` });
    }
    run.report({
      type: "plan",
      kind: kindName,
      subject,
      changes,
      warnings: review.warnings ?? [],
      pending: isPending(review),
    });
    const lines = [...changes, ...(review.announced ?? [])].map(formatChange);
    const plan = lines.length > 0 ? lines : undefined;
    return { ...news, applied: true, daemon: host.daemon.id, ...review.inputs, plan };
  }

  async function converge(inputs: Properties, olds?: Properties): Promise<object> {
    const { plan: _plan, ...stored } = inputs;
    const found = checked.get(keyOf(inputs));
    if (found?.state === "unselected") return { ...(olds ?? stored) };
    if (found?.state !== "reviewed") {
      throw failure(inputs, new DockformError("input", "it needs an output of a resource that this run leaves out"));
    }
    const { task, review } = found;
    if (!isPending(review)) return plain({ ...olds, ...stored, ...review.current });
    const { subject } = task;
    try {
      run.report({ type: "started", kind: kindName, subject });
      interrupted.throwIfAborted();
      const result = await run.track(() => task.host.daemon.watch(() => kind.apply(task)));
      run.report({ type: "finished", kind: kindName, subject });
      return plain({ ...stored, ...result });
    } catch (cause) {
      const error = failure(inputs, cause);
      await run.othersFinished();
      if (!kind.partial || olds) throw error;
      // The engine stores these, so that a destroy finds what the failed creation made.
      const properties = plain({ ...stored, ...kind.partial(task) });
      throw Object.assign(error, { id: subject, properties, reasons: [error.message] });
    }
  }

  /** Runs `work` on the daemon that the outputs were written for, and on no other. */
  async function onRecordedHost<T>(outputs: Properties, work: (host: Host) => Promise<T>): Promise<T> {
    const { connection, identifier, daemon = "", context } = outputs;
    const host = run.hosts.reached(daemon, identifier) ?? (await run.hosts.open(connection ?? { context }, identifier));
    if (host.daemon.id === daemon) return host.daemon.watch(() => work(host));
    throw new DockformError(
      "other",
      `context ${context} now leads to another Docker daemon than the one it was deployed to. Point it back, ` +
        'or run "pulumi up" to deploy to the new one.',
    );
  }

  return {
    check: (olds, news) =>
      run
        .track(() => check(olds, news))
        .then(
          (inputs) => ({ inputs: plain(inputs) }),
          (error: unknown) => ({ inputs: {}, failures: [{ property: "", reason: failure(news, error).message }] }),
        ),

    // A refresh calls this without a check, and then nothing is to change.
    async diff(_id, olds, news) {
      const found = checked.get(keyOf(news));
      if (found?.state !== "reviewed") return { changes: found?.state === "unknown" };
      const kept = ({ identifier, connection, settings, applied, daemon }: Properties): unknown => [
        identifier,
        connection,
        settings,
        applied,
        daemon,
      ];
      return {
        changes: isPending(found.review) || !same(kept(olds), kept(news)) || found.review.isStale?.(olds) === true,
      };
    },

    create: async (inputs) => ({ id: subjectOf(inputs), outs: await converge(inputs) }),

    update: async (_id, olds, news) => ({ outs: await converge(news, olds) }),

    async read(id, outputs) {
      const { read } = kind;
      try {
        refuseNewer(outputs);
        const renewed = outputs.applied && read ? await onRecordedHost(outputs, (host) => read(host, outputs)) : {};
        return { id, props: plain({ ...outputs, ...renewed }) };
      } catch (error) {
        throw failure(outputs, error);
      }
    },

    async delete(_id, outputs) {
      const { remove } = kind;
      const { identifier, context, daemon } = outputs;
      if (
        !remove ||
        !outputs.applied ||
        run.partial.has(identifier) ||
        run.left.has(`${identifier}/${context}/${daemon}`)
      )
        return;
      try {
        refuseNewer(outputs);
        await run.track(() => onRecordedHost(outputs, (host) => remove(run, host, outputs)));
      } catch (error) {
        throw failure(outputs, error);
      }
    },
  };
}

function refuseNewer({ format = STATE_FORMAT }: Partial<Properties>): void {
  if (format > STATE_FORMAT)
    throw new DockformError("other", "a newer release wrote this state. Upgrade pulumi-dockform.");
}

/** An `undefined` among the outputs would fail the call after its work is done. */
function plain(value: object): object {
  return JSON.parse(JSON.stringify(value)) as object;
}
