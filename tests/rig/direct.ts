import { vi } from "vitest";
import { createWithImage, Helper, helperOptions } from "../../provider/docker/helper";
import { serveComponent } from "../../provider/resources/channel";
import { lifecycles } from "../../provider/resources/kinds";
import { Run } from "../../provider/resources/run";
import { CommandRuns } from "../../provider/secrets/commands";
import { desiredComponent } from "../../sdk/desired/component";
import { prepare } from "../../sdk/desired/prepare";
import { Selection } from "../../sdk/desired/selection";
import { modelFromFile } from "../../sdk/manifest/load";
import { graphOf } from "../../sdk/resources/graph";
import type { Project } from "./project";

const SETTINGS = { name: "t", usesDockerPlugin: false, guarded: false, mayAwaitExternals: false, destroying: false };

/**
 * Runs the real planner in this process, for the many small cases, and carries its parts out in the graph's order. Like
 * the `dockform` command it keeps no state. The daemon is the real one.
 */
export class Direct {
  private contexts = [];
  private current: Run;
  /** Of the last run. */
  warnings: string[] = [];
  messages: string[] = [];
  steps: string[] = [];

  /** The lock costs a container for each run, so an `up` takes it only with `takesLock`. Without, it acts as if it had. */
  constructor(
    private readonly project: Project,
    private readonly takesLock = false,
  ) {
    vi.stubEnv("DOCKER_HOST", project.host);
  }

  /** Both return the plan's lines, and a mark for each part that would only write to the host's record. */
  preview = (deployment?: string) => this.shortened(this.run(false, deployment));
  up = (deployment?: string) => this.shortened(this.run(true, deployment));

  /** Applies, and fails unless the next plan is empty. Returns the plan's lines. */
  async converge() {
    const lines = await this.up();
    const { warnings, messages } = this;
    const left = await this.preview();
    if (left.length > 0) throw new Error(`it did not converge:\n${left.join("\n")}`);
    Object.assign(this, { warnings, messages });
    return lines.filter((line) => !line.endsWith("(silent)"));
  }

  /** Deletes the contexts that the last `up` created, which sweeps their hosts. */
  async destroy() {
    const provider = this.begin([])("context");
    try {
      for (const outputs of this.contexts) await this.shortened(provider.delete("", outputs));
    } finally {
      await this.current.hosts.unlockAll();
    }
  }

  private begin(lines: string[]) {
    const { contract } = this.project;
    Object.assign(this, { warnings: [], messages: [], steps: [] });
    const report = ({ type, text, line, subject, changes, warnings, pending }) => {
      if (type === "message") this.messages.push(contract(text));
      if (type === "progress") this.steps.push(contract(line));
      if (type !== "plan") return;
      lines.push(...changes.map((change) => contract(`${change.subject} ${change.text}`)));
      if (pending && changes.length === 0) lines.push(contract(`${subject} (silent)`));
      this.warnings.push(...warnings.map((warning) => contract(`${subject}: ${warning}`)));
    };
    const run = new Run({ report, mayLeaveOut: () => false, announcesAdoption: false });
    this.current = run;
    return lifecycles(Object.assign(run, { othersFinished: async () => undefined }));
  }

  private async run(apply: boolean, deployment?: string) {
    const lines: string[] = [];
    const providerOf = this.begin(lines);
    const closeHelpers = apply && !this.takesLock ? keepRecordHelpers(this.current.hosts) : undefined;
    const model = modelFromFile(this.project.path("dockform.yml"));
    const selection = new Selection(model, { deployments: deployment ? [deployment] : [] });
    const settings = { ...SETTINGS, sameIdentifierComponents: [], locks: apply && this.takesLock ? "take" : undefined };
    const scope = { selection, settings, commands: new CommandRuns(), isPending: () => false, isSecret: () => false };
    const prepared = await prepare(model, scope);
    this.warnings.push(...[...model.warnings, ...prepared.warnings].map(this.project.contract));

    const component = Promise.resolve(desiredComponent(model, prepared, scope));
    const { address, close } = serveComponent({ outline: component, complete: component });
    const waiting = graphOf(model, prepared, { ...scope, address });
    const contexts = [];
    const visit = async (id: string) => {
      const node = waiting.get(id);
      if (!waiting.delete(id)) return;
      for (const other of node.after) await visit(other);
      const provider = providerOf(node.kind);
      const { inputs, failures } = await provider.check({}, { ...node.inputs, request: JSON.stringify(node.request) });
      if (failures) throw new Error(failures[0].reason);
      const outputs = apply && (await provider.create(inputs)).outs;
      if (node.kind === "context") contexts.push(outputs);
    };
    try {
      for (const id of [...waiting.keys()]) await visit(id);
    } finally {
      close();
      await closeHelpers?.();
      await this.current.hosts.unlockAll();
    }
    if (apply) this.contexts = contexts;
    return lines;
  }

  private shortened<T>(work: Promise<T>) {
    return work.catch((error) => Promise.reject(new Error(this.project.contract(error.message), { cause: error })));
  }
}

/**
 * Has one helper serve each host's record, as under the lock. The result ends them. A helper would only have to run in order
 * to flush the record, which matters after a power cut, so these are never started.
 */
function keepRecordHelpers(hosts) {
  const open = hosts.open.bind(hosts);
  const volumes = new Set();
  hosts.open = async (...given) => {
    const host = await open(...given);
    const volume = host.recordVolume;
    volume.withKeptHelper = async (work) => {
      volume.kept ??= withoutFlushing(host.daemon, volume.name);
      return work((await volume.kept).shell);
    };
    volumes.add(volume);
    return host;
  };
  return () =>
    Promise.allSettled(
      [...volumes].map((volume) => {
        delete volume.withKeptHelper;
        return volume.close();
      }),
    );
}

async function withoutFlushing(daemon, volume: string) {
  const container = await createWithImage(daemon.docker, helperOptions(daemon, [{ volume }]));
  const shell = Object.assign(new Helper(daemon, container), { run: async () => "" });
  return { shell, close: () => shell.discard() };
}
