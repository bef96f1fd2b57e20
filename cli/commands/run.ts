import { inputError, interrupt, listOf, type Progress, withProgress } from "../../provider/basics";
import {
  type Container,
  connect,
  Host,
  inItsFolder,
  isActive,
  isOurs,
  listContainers,
  PROJECT,
  replicasOf,
  runFromFiles,
  runInCopyOf,
  type ServiceInFiles,
  type Task,
} from "../../provider/command";
import { type DesiredStack, Git, IDENTIFIER, render, type Service } from "../../provider/projects";
import { prepareStack } from "../../sdk/desired/stack";
import { contextIn, type Model, type StackModel } from "../../sdk/manifest/model";
import { contextOf } from "../../sdk/manifest/names";
import { suggestion } from "../../sdk/manifest/problems";
import { openStack } from "../deployed-stack";
import type { GlobalOptions } from "../options";
import { debug, EXIT, remark } from "../output";
import { loadModel, selectionOf } from "../project";

interface RunFlags extends GlobalOptions {
  env?: string[];
  entrypoint?: string;
  user?: string;
  workdir?: string;
  tty: boolean;
  host?: string;
}

export async function run(name: string, service: string, command: string[], options: RunFlags): Promise<number> {
  const task = taskOf(command, options);
  // A closed terminal would leave the task running, with nobody to end it.
  process.on("SIGHUP", () => interrupt());
  const running = options.host
    ? runOnHost(options.host, name, service, task)
    : runInStack(loadModel(options), name, service, task);
  return (await running) ?? EXIT.interrupted;
}

function taskOf(command: string[], { env = [], entrypoint, user, workdir, tty }: RunFlags): Task {
  const variables = env.map((each) => (each.includes("=") ? each : `${each}=${process.env[each] ?? ""}`));
  const hasTerminal = Boolean(tty && process.stdin.isTTY && process.stdout.isTTY);
  return { command, entrypoint, variables, user, workdir, hasTerminal };
}

async function runInStack(model: Model, name: string, service: string, task: Task): Promise<number | undefined> {
  const { stack, host, containers } = await openStack(model, name);
  return host.daemon.watch(async () => {
    const replica = bestOf((await containers([service])).filter((each) => isOurs(each, host.identifier)));
    if (replica) return runInCopyOf(host, replica, task);
    const wanted = await findInFiles(model, stack, service, host);
    return withProgress(showProgress, () => runFromFiles(host, wanted, task));
  });
}

/** A typed program has no manifest that this command could read, so the Compose project's name stands for the stack. */
async function runOnHost(address: string, project: string, service: string, task: Task): Promise<number | undefined> {
  const daemon = await connect({ context: "default", host: address });
  return daemon.watch(async () => {
    const ours = await listContainers(daemon.docker, { label: [IDENTIFIER, PROJECT] });
    const own = ours.filter((each) => each.project === project);
    const replica = bestOf(replicasOf(own, service));
    if (replica) return runInCopyOf(new Host(daemon, replica.labels[IDENTIFIER] as string, remark), replica, task);
    const [problem, known] =
      own.length > 0
        ? [`${project} has no container of a service "${service}"`, own.map((each) => each.service)]
        : [`the host has no Compose project "${project}" of ours`, ours.map((each) => each.project)];
    throw inputError(`${problem}. It has: ${listOf([...new Set(known as string[])], 20) || "none"}.`);
  });
}

function bestOf(replicas: Container[]): Container | undefined {
  return replicas.find(isActive) ?? replicas[0];
}

async function findInFiles(model: Model, stack: StackModel, name: string, host: Host): Promise<ServiceInFiles> {
  const context = contextIn(model, contextOf(stack.key));
  const scope = { selection: selectionOf(model, { stack: [stack.key] }), isPending: () => false };
  const prepared = await prepareStack(await withProfilesOf(name, stack), context, { model, scope, git: new Git() });
  const desired = await inItsFolder(host, prepared.desired as DesiredStack);
  const service = desired.summary.services.find((each) => each.name === name);
  if (!service || service.provided) throw inputError(`${name} is run by a provider, and has no container`);
  return { desired, service, declared: [...context.volumes, ...context.networks].map(({ spec }) => spec.name) };
}

/** As in Compose, naming a service turns its profiles on. Those that a variable turns on must stay so beside them. */
async function withProfilesOf(service: string, stack: StackModel): Promise<StackModel> {
  const servicesWith = async (profiles: string[]): Promise<Record<string, Service>> =>
    (await render({ ...stack.source, profiles }, process.env)).document.services ?? {};
  const active = await servicesWith(stack.source.profiles);
  if (Object.hasOwn(active, service)) return stack;
  const all = await servicesWith(["*"]);
  if (!Object.hasOwn(all, service))
    throw inputError(`${stack.key} has no service "${service}".${suggestion(service, Object.keys(all))}`);
  const profiles = [service, ...Object.keys(active)].flatMap((name) => all[name]?.profiles ?? []);
  return { ...stack, source: { ...stack.source, profiles: [...new Set(profiles)] } };
}

/** The standard output is the command's alone. */
function showProgress(progress: Progress): void {
  if (progress.type === "message") remark(progress.text);
  else if (progress.type === "output") debug(progress.line);
  else if (progress.began) remark(progress.began);
}
