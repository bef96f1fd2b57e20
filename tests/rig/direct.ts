import { vi } from "vitest";
import { lifecycles } from "../../provider/resources/kinds";
import { Run } from "../../provider/resources/run";
import { prepare } from "../../sdk/desired/prepare";
import { Selection } from "../../sdk/desired/selection";
import { modelFromFile } from "../../sdk/manifest/load";
import { graphOf, type Node } from "../../sdk/resources/graph";
import type { Project } from "./project";

/** Calls the provider in this process, in the engine's order, for the many small cases. The daemon is the real one. */
export class Direct {
  private state = new Map<string, { node: Node; inputs: never; outputs: never }>();
  /** Of the last run. */
  warnings: string[] = [];
  messages: string[] = [];

  constructor(private readonly project: Project) {
    vi.stubEnv("DOCKER_HOST", project.host);
  }

  /** The plan's lines, and a mark for each resource that would change without one. */
  preview = (deployment?: string) => this.run(false, deployment);
  up = (deployment?: string) => this.run(true, deployment);

  loseState() {
    this.state = new Map();
  }

  /** Applies, and fails unless the next plan is empty, with the state and without it. Returns the plan. */
  async converge() {
    const [planned, applied] = [await this.preview(), await this.up()];
    const { warnings, messages } = this;
    const problems = [
      ...planned.filter((line) => !applied.includes(line)).map((line) => `planned, not applied: ${line}`),
      ...(await this.preview()),
      ...(await new Direct(this.project).preview()).filter((line) => !/adopt \w+, unchanged|\(silent\)/.test(line)),
    ];
    if (problems.length > 0) throw new Error(`it did not converge:\n${problems.join("\n")}`);
    Object.assign(this, { warnings, messages });
    return planned.filter((line) => !line.endsWith("(silent)"));
  }

  async destroy() {
    await this.deleteAll(this.begin([]), [...this.state.keys()]);
  }

  private begin(lines: string[]) {
    const { contract } = this.project;
    this.warnings = [];
    this.messages = [];
    const run = new Run((report) => {
      if (report.type === "message") this.messages.push(contract(report.text));
      if (report.type !== "plan") return;
      lines.push(...report.changes.map(({ subject, text }) => contract(`${subject} ${text}`)));
      this.warnings.push(...report.warnings.map((text) => contract(`${report.subject}: ${text}`)));
    });
    run.othersFinished = async () => undefined;
    return lifecycles(run);
  }

  private async run(apply: boolean, deployment?: string) {
    const lines: string[] = [];
    try {
      const lifecycle = this.begin(lines);
      const model = modelFromFile(this.project.path("dockform.yml"));
      const scope = {
        selection: new Selection(model, { deployments: deployment ? [deployment] : [] }),
        isPending: () => false,
      };
      const prepared = await prepare(model, scope);
      this.warnings.push(...[...model.warnings, ...prepared.warnings].map(this.project.contract));
      const fixed = {
        component: "t",
        usesDockerPlugin: false,
        guarded: false,
        mayAwaitExternals: false,
        destroying: false,
      };
      const nodes = graphOf(model, prepared, {
        ...scope,
        ...fixed,
        isSecret: () => false,
        secrets: [],
        sameIdentifierComponents: [],
      });
      const visited = new Set<string>();
      const visit = async (id: string) => {
        const node = nodes.get(id) as Node;
        if (visited.has(id)) return;
        visited.add(id);
        for (const other of node.after) await visit(other);
        const [provider, old, printed] = [lifecycle(node.kind), this.state.get(id), lines.length];
        const news = JSON.parse(JSON.stringify({ ...node.inputs, request: JSON.stringify(node.request) }));
        const { inputs, failures } = (await provider.check(old?.inputs ?? {}, news)) as {
          inputs: never;
          failures?: [{ reason: string }];
        };
        if (failures) throw new Error(failures[0].reason);
        const changes = !old || (await provider.diff(id, old.outputs, inputs)).changes;
        if (changes && lines.length === printed) lines.push(this.project.contract(`${id} (silent)`));
        if (!apply) return;
        const result =
          changes && (old ? await provider.update(id, old.outputs, inputs) : await provider.create(inputs));
        this.state.delete(id);
        this.state.set(id, { node, inputs, outputs: (result ? result.outs : old?.outputs) as never });
      };
      for (const id of nodes.keys()) await visit(id);
      if (apply)
        await this.deleteAll(
          lifecycle,
          [...this.state.keys()].filter((id) => !nodes.has(id)),
        );
      return lines;
    } catch (error) {
      throw new Error(this.project.contract((error as Error).message), { cause: error });
    }
  }

  private async deleteAll(lifecycle: ReturnType<typeof lifecycles>, ids: string[]) {
    const order = ["orphans", "stack", "fileset", "network", "volume", "context"];
    const rank = (id: string) => order.indexOf(id.split(" ")[0] as string);
    for (const id of ids.toSorted((a, b) => rank(a) - rank(b))) {
      const { node, outputs } = this.state.get(id) as { node: Node; outputs: never };
      await lifecycle(node.kind)
        .delete(id, outputs)
        .catch((error) => Promise.reject(new Error(this.project.contract(error.message))));
      this.state.delete(id);
    }
  }
}
