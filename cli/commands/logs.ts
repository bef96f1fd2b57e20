import { once } from "node:events";
import { stripVTControlCharacters } from "node:util";
import {
  interrupted,
  kindOf,
  maskOutput,
  messageOf,
  pause,
  printable,
  printableInColour,
  rethrowAbout,
  statusOf,
} from "../../provider/basics";
import { type Container, isActive, type LogLine, type LogRange, NUMBER, readLog } from "../../provider/command";
import { type DeployedStack, hideSecretsOf, openStack, requireServices } from "../deployed-stack";
import { coverOf, type MaskOptions } from "../masking";
import type { GlobalOptions } from "../options";
import { EXIT, paint, showsColour, warn, withPaint } from "../output";
import { loadModel } from "../project";

interface LogFlags extends GlobalOptions, MaskOptions {
  follow?: boolean;
  tail?: number | "all";
  since?: number;
  timestamps?: boolean;
}

type Line = LogLine & { container: Container };
type Reader = (container: Container, range: LogRange) => AsyncGenerator<Line>;

const LOOK_FOR_NEW_CONTAINERS = 1000;
const COLOURS = ["cyan", "yellow", "green", "magenta", "blue"] as const;

export async function logs(name: string, services: string[], options: LogFlags): Promise<number> {
  const deployed = await openStack(loadModel(options), name);
  const { daemon } = deployed.host;
  const read = await readerFor(deployed, options);
  const range = {
    follow: false,
    tail: options.tail === "all" ? undefined : options.tail,
    since: options.since,
    signal: daemon.signal,
  };
  const show = async (): Promise<void> => {
    await requireServices(deployed, services);
    const containers = await deployed.containers(services);
    const write = writerFor(containers, options);
    if (options.follow) await follow(() => deployed.containers(services), read, range, write);
    else for await (const line of inOrderOfTime(containers.map((each) => read(each, range)))) await write(line);
  };
  // Ctrl-C is the usual way to end it, and needs no word.
  await daemon.watch(show).catch((error: unknown) => interrupted.aborted || Promise.reject(error));
  return interrupted.aborted ? EXIT.interrupted : 0;
}

async function readerFor({ stack, host }: DeployedStack, { showSecrets }: LogFlags): Promise<Reader> {
  const { docker } = host.daemon;
  const hideOwnSecrets = await hideSecretsOf(showSecrets ? undefined : stack).catch(
    rethrowAbout("the logs cannot be masked, so they are shown only with --show-secrets"),
  );
  return async function* (container, range) {
    try {
      const details = await docker.getContainer(container.id).inspect();
      hideOwnSecrets(details);
      for await (const line of readLog(docker, container.id, details.Config.Tty, range)) yield { ...line, container };
    } catch (error) {
      if (kindOf(error) !== "tool") throw error;
      // A deploy may be removing it just now.
      if (![404, 409].includes(statusOf(error) ?? 0))
        warn([`cannot read the log of ${container.name}: ${messageOf(error)}`]);
    }
  };
}

function writerFor(containers: Container[], options: LogFlags): (line: Line) => Promise<void> {
  const labelOf = ({ service, labels }: Container): string => `${service}-${labels[NUMBER] ?? 1}`;
  const labels = containers.map(labelOf);
  const width = Math.max(...labels.map(({ length }) => length));
  const cover = coverOf(options);
  const masked = (text: string): string => maskOutput(text, cover);
  const shown = (text: string): string => {
    const plain = printable(masked(text));
    const coloured = showsColour(process.stdout) ? printableInColour(text, masked) : plain;
    // They differ where a colour code inside a secret would get it past the mask.
    return stripVTControlCharacters(coloured) === plain ? coloured : plain;
  };
  // The reader of a pipe, such as `head`, has seen enough.
  process.stdout.once("error", () => process.exit(0));
  return async ({ container, time, text }) => {
    const colour = COLOURS[Math.max(labels.indexOf(labelOf(container)), 0) % COLOURS.length] ?? "cyan";
    const prefix = withPaint(paint(colour, `${printable(labelOf(container)).padEnd(width)} |`));
    if (!process.stdout.write(`${prefix} ${options.timestamps ? `${time} ` : ""}${shown(text)}\n`))
      await once(process.stdout, "drain");
  };
}

async function* inOrderOfTime(logs: AsyncGenerator<Line>[]): AsyncGenerator<Line> {
  const heads = await Promise.all(
    logs.map(async (log) => ({ log, line: (await log.next()).value as Line | undefined })),
  );
  for (;;) {
    const [first] = heads
      .filter(({ line }) => line)
      .sort((a, b) => ((a.line as Line).time < (b.line as Line).time ? -1 : 1));
    if (!first?.line) return;
    yield first.line;
    first.line = (await first.log.next()).value;
  }
}

/** Goes on through restarts and deploys, until it is interrupted. */
async function follow(
  list: () => Promise<Container[]>,
  read: Reader,
  range: LogRange,
  write: (line: Line) => Promise<void>,
): Promise<void> {
  const states = new Map<string, { isOpen: boolean; lastTime?: string }>();
  const failure = Promise.withResolvers<never>();
  const open = async (container: Container, tail?: number): Promise<void> => {
    const { lastTime } = states.get(container.id) ?? {};
    const state = { isOpen: true, lastTime };
    states.set(container.id, state);
    const since = lastTime ? Math.floor(Date.parse(lastTime) / 1000) : range.since;
    for await (const line of read(container, { ...range, follow: true, tail, since })) {
      if (lastTime && line.time <= lastTime) continue;
      state.lastTime = line.time;
      await write(line);
    }
    state.isOpen = false;
  };
  for (let isFirst = true; ; isFirst = false) {
    for (const container of await list()) {
      const state = states.get(container.id);
      if (state && (state.isOpen || !isActive(container))) continue;
      // Where nothing was shown of a container yet, its older lines stay cut to the tail.
      const isCut = isFirst || (state && !state.lastTime);
      open(container, isCut ? range.tail : undefined).catch(failure.reject);
    }
    await Promise.race([pause(LOOK_FOR_NEW_CONTAINERS), failure.promise]);
  }
}
