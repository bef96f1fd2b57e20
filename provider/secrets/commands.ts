/** Runs the programs that print secrets, and reads what they print. No message shows a value, or an argument. */

import { basename } from "node:path";
import { digestOf } from "../system/digest";
import { secondsIn } from "../system/duration";
import { DockformError, gather, inputError, messageOf } from "../system/errors";
import { LIMITS, largerThan } from "../system/limits";
import { getOrCreate } from "../system/maps";
import { hide, maskName, maskOutput } from "../system/masking";
import { type Outcome, runProgram } from "../system/programs";
import type { SecretsCommand, SecretsSource } from "../system/specs";
import { shownPath, textOf } from "../system/text";
import { TimedOut } from "../system/time-limit";
import { type ParsedVariables, parseDotenv } from "./dotenv";
import { parseFlatMap } from "./formats";

const TIMEOUT_VARIABLE = "DOCKFORM_SECRETS_TIMEOUT";
const LAST_ERROR_LINES = 20;
const LONGEST_ERROR_LINE = 1000;
const FORMS = "It must print KEY=value lines, or one JSON object without nesting.";

/** The commands of one run. Equal words in another folder are another command, since vaults' programs read their folder. */
export class CommandRuns {
  private readonly outputs = new Map<string, Promise<string>>();
  private readonly firstByProgram = new Map<string, Promise<string>>();

  outputOf(command: SecretsCommand): Promise<string> {
    const { words, folder, output } = command;
    if (output !== undefined) return Promise.resolve(output);
    return getOrCreate(this.outputs, digestOf([words, folder]), () => this.runAfterFirst(command));
  }

  /** Whoever reads these later, in whichever process, runs no command again. */
  withOutputs(sources: SecretsSource[]): Promise<SecretsSource[]> {
    return gather(
      sources.map(async (each) => (typeof each === "string" ? each : { ...each, output: await this.outputOf(each) })),
    );
  }

  /** A program's first command runs alone, so that a locked vault asks once, and a silent one is waited for once. */
  private runAfterFirst(command: SecretsCommand): Promise<string> {
    const [program = ""] = command.words;
    const first = this.firstByProgram.get(program);
    if (!first) return getOrCreate(this.firstByProgram, program, () => run(command));
    return first.then(
      () => run(command),
      (error: unknown) => (error instanceof TimedOut ? Promise.reject(error) : run(command)),
    );
  }
}

/** Each `dockform` command is one run. A Pulumi program has runs of its own, since one process may run many programs. */
export const runsOfThisProcess: CommandRuns = new CommandRuns();

/** An argument may be a token, so only the program is named. */
export function describeCommand({ words: [program = ""], number }: SecretsCommand): string {
  return `the secrets command ${number ? `${number}, ` : ""}"${maskName(basename(program))}"`;
}

/** Reads an output, and has its values masked from now on. */
export function parseOutput(text: string, command: SecretsCommand): ParsedVariables {
  const name = `the output of ${describeCommand(command)}`;
  const variables = text.trimStart().startsWith("{") ? parseJson(text, name) : parseLines(text, name);
  for (const value of variables.values.values()) hide(value);
  return { ...variables, formerValues: new Map() };
}

function parseJson(text: string, name: string): ParsedVariables {
  if (!isValidJson(text)) throw inputError(`${name} is not valid JSON`);
  return parseFlatMap(text, name);
}

/** Nobody reads an output before it is deployed, so a line that a file may skip is an error here. */
function parseLines(text: string, name: string): ParsedVariables {
  const { firstSkipped, ...variables } = parseDotenv(text, name);
  if (![...variables.values].every(isVariable))
    throw inputError(`${name} has a line whose "=" follows no variable's name. ${FORMS}`);
  if (firstSkipped && variables.values.size > 0)
    throw inputError(
      `${name}:${firstSkipped} is not KEY=value. Put quotes around a value that spans lines, or print JSON.`,
    );
  return variables;
}

/** In other text, such as JSON in quotes or a line of base64, whatever stands before an "=" would pass for a name. */
function isVariable([name, value]: [string, string]): boolean {
  const line = `${name}=${value}`;
  const isBase64 = /^(?=.*[a-z])(?=.*[A-Z])[A-Za-z\d]+==?$/.test(line) && line.length % 4 === 0;
  return /^[A-Za-z_][\w.-]*$/.test(name) && !isBase64;
}

async function run(command: SecretsCommand): Promise<string> {
  const [program = "", ...args] = command.words;
  const name = describeCommand(command);
  const seconds = secondsIn(TIMEOUT_VARIABLE, "1m");
  const outcome = await runProgram(program, args, {
    cwd: command.folder,
    env: { ...process.env, PWD: command.folder },
    encoding: "latin1",
    mostOutput: LIMITS.file,
    timeout: seconds,
    mayLeaveChildren: true,
  });
  if (outcome.printedTooMuch) throw new DockformError("tool", largerThan(`the output of ${name}`, LIMITS.file).message);
  if (outcome.ranOutOfTime) {
    const problem = `${name} did not end within ${seconds} s. If it waits for a sign-in, sign in first. If it needs longer, raise ${TIMEOUT_VARIABLE}.`;
    throw new TimedOut("tool", problem + errorOutputOf(outcome));
  }
  if (!outcome.ok) throw new DockformError("tool", whyFailed(command, outcome) + errorOutputOf(outcome));

  return acceptedOutput(command, outcome);
}

/** An output that cannot be read is the command's failure too, and no fault in the project's files. */
function acceptedOutput(command: SecretsCommand, outcome: Outcome): string {
  const name = describeCommand(command);
  const failure = (problem: string): DockformError => new DockformError("tool", problem + errorOutputOf(outcome));
  let text: string;
  try {
    text = textOf(Buffer.from(outcome.stdout, "latin1"), `the output of ${name}`);
    if (parseOutput(text, command).values.size > 0) return text;
  } catch (error) {
    throw failure(messageOf(error).replace(/\.?$/, "."));
  }
  throw failure(`${name} printed ${text.trim() ? "no variable" : "nothing"}. ${FORMS}`);
}

function whyFailed(command: SecretsCommand, { exitCode, notStartedBecause }: Outcome): string {
  const name = describeCommand(command);
  if (notStartedBecause === "EACCES") return `${name} cannot be started: its file is not executable.`;
  if (notStartedBecause !== "ENOENT") return `${name} failed${exitCode ? ` with exit code ${exitCode}` : ""}.`;
  const [program = ""] = command.words;
  const words = program.trim().split(/\s+/);
  if (words.length > 1)
    return `${describeCommand({ ...command, words })} cannot be started. There is no shell, so give each word an item of its own.`;
  const place = program.includes("/") ? `there, from ${shownPath(command.folder)}` : "on PATH";
  return `${name} cannot be started: that program, or the one on its "#!" line, is not ${place}.`;
}

/** A script that traces itself repeats there what it has printed, so all of that counts as secret. */
function errorOutputOf({ stdout, stderr, notStartedBecause }: Outcome): string {
  if (notStartedBecause === "ENOENT" || notStartedBecause === "EACCES") return "";
  const [printed, errors] = [stdout, stderr].map((text) => Buffer.from(text, "latin1").toString()) as [string, string];
  const assigned = printed.split(/\r?\n/).map((line) => line.replace(/^[^=]*=\s*["']?|["']?\s*$/g, ""));
  const inJson = [...printed.matchAll(/"\s*:\s*(?:"((?:[^"\\]|\\.)*)|(\d+))/g)].map(
    ([, text, digits]) => text ?? digits,
  );
  for (const value of [...assigned, ...inJson]) if (value && /[^\s{},]/.test(value)) hide(value);
  const lines = maskOutput(errors)
    .split(/\r?\n/)
    .filter((line) => line.trim())
    .slice(-LAST_ERROR_LINES);
  if (lines.length === 0 && printed.trim())
    return " Its output is not shown, since it may hold secrets. Run it yourself to see that.";
  return lines.length > 0
    ? ` It said:${lines.map((line) => `\n    ${line.slice(0, LONGEST_ERROR_LINE)}`).join("")}`
    : "";
}

function isValidJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
