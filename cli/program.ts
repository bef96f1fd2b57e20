import { Argument, Command, CommanderError, Option } from "commander";
import { interrupt, interrupted, VERSION } from "../provider/basics";
import { append, collect, duration, lineCount, pointInTime, wholeNumber } from "./flag-values";
import type { GlobalOptions } from "./options";
import { configureOutput, EXIT, reportFailure } from "./output";

/** A command's function takes its arguments, then its options, and may return an exit code. */
type Handler = (...parameters: unknown[]) => Promise<number | undefined>;

const SHELLS = ["bash", "zsh", "fish", "powershell"];

/** The options that are seen to before a command's function runs. */
type SharedOptions = GlobalOptions & { config?: string; parallel?: number; sequential?: boolean; lockTimeout?: string };

function define(): Command {
  const program = new Command("dockform")
    .description("Deploy Docker Compose projects to one or more hosts from one manifest.")
    .version(VERSION, "--version", "print the version")
    .exitOverride()
    .showHelpAfterError('Run "dockform --help" for the commands and their flags.')
    .configureHelp({ showGlobalOptions: true })
    .option("--manifest <path>", "the manifest, or its folder")
    .option("-c, --config <path>", "the same as --manifest")
    .option("-v, --verbose", "also print the output of builds and of the engine, and stack traces")
    .option("--log-file <path>", "also append the output to this file")
    .option("--lock-timeout <duration>", "how long to wait for another run on a host (default: 10m)", duration)
    .option("--no-color", "print no colours, as NO_COLOR does")
    .addOption(
      new Option("--parallel <n>", "stacks to deploy at once on each host (default: 4)").argParser(wholeNumber()),
    );
  accept(program, "--log-level <level>", "--log-format <format>", "--ssh-multiplex", "--ssh-transport <mode>");

  const withTargets = (command: Command): Command =>
    command
      .option("--context <name>", "only this context (repeatable, or comma-separated)", collect)
      .option("--stack <context/stack>", "only this stack (repeatable, or comma-separated)", collect)
      .option("--deployment <name>", "only this deployment", collect);
  const targeted = (name: string, description: string): Command =>
    withTargets(program.command(name)).description(description);
  const planning = (command: Command): Command =>
    command.option("--long", "also list what is unchanged").option("--sequential", "the same as --parallel 1");

  planning(targeted("plan", "show what apply would change, and why"))
    .addOption(
      new Option("--format <format>", "markdown fits a pull request's comment (default: text)").choices([
        "text",
        "json",
        "markdown",
      ]),
    )
    .addOption(new Option("--json", "the same as --format json").conflicts("format"))
    .option("--detailed-exitcode", "exit 3 when there are changes");
  const apply = planning(targeted("apply", "make the hosts match the manifest"));
  accept(
    apply.option("--skip-confirmation", "do not show the plan first, or ask"),
    "--strict-prune",
    "--verbose-prune-errors",
  );
  const destroy = targeted("destroy", "remove all that carries the identifier, saving data first");
  accept(destroy.option("--skip-confirmation", "do not ask"), "--strict", "--verbose-errors");

  targeted("status", "show each service's state, and exit 0 only if all is well").option("--json", "print it as JSON");

  targeted("dashboard", "watch all containers and their logs, and start or stop them");

  program.command("validate").description("check the manifest and every stack, without a daemon");
  program
    .command("init")
    .description("start a project: a small new one, one that runs under Compose, or a Pulumi program")
    .argument("[dir]", "an existing folder", ".")
    .option("--pulumi", "add a Pulumi program beside an existing manifest")
    .addOption(
      new Option("--from <compose-file>", "write the manifest for a project that runs under plain Compose").conflicts(
        "pulumi",
      ),
    )
    .option("--context <name>", "with --from: the Docker context that it runs in")
    .option("--host <address>", "with --from: the daemon that it runs on")
    .option("--project-name <name>", "with --from: its Compose project name, if its containers do not tell");
  program
    .command("doctor")
    .description("check each tool and each context")
    .option("--context <name>", "only this context", collect);

  const masking = (command: Command): Command =>
    command
      .option("--show-secrets", "mask nothing")
      .addOption(
        new Option("--mask <style>", "how to mask").choices(["full", "partial", "preserve-length"]).default("full"),
      );
  const manifest = program.command("manifest").description("look at the manifest");
  masking(manifest.command("render")).description("print the manifest with its variables expanded");
  const compose = program.command("compose").description("look at a stack");
  masking(compose.command("render <stack>")).description("print a stack's resolved Compose document");

  masking(program.command("logs").argument("<stack>").argument("[services...]"))
    .description("print a stack's logs, with its secrets masked")
    .option("-f, --follow", "go on printing, also through restarts and deploys")
    .option("-n, --tail <lines>", "only the last lines of each container (default: all)", lineCount)
    .option("--since <time>", 'only since a time, or a duration ago such as "10m"', pointInTime)
    .option("-t, --timestamps", "put the time before each line");
  program
    .command("exec <stack> <service> <command...>")
    .usage("[options] <stack> <service> -- <command...>")
    .description("run a command in a service's container")
    .showHelpAfterError('Put "--" before the command, as in: dockform exec prod/web app -- ls -l')
    .option("--index <n>", "in this replica (default: the first that runs)", wholeNumber())
    .option("-u, --user <user>", "as this user")
    .option("-w, --workdir <path>", "in this folder")
    .option("-T, --no-tty", "without a terminal, even where there is one");
  program
    .command("run <stack> <service> [command...]")
    .usage("[options] <stack> <service> -- [command...]")
    .description("run a command in a new container of a service, and remove that afterwards")
    .showHelpAfterError('Put "--" before the command, as in: dockform run prod/web app -- ls -l')
    .option("-e, --env <name=value>", "with this variable too (repeatable)", append)
    .option("--entrypoint <program>", "in place of the service's entry point")
    .option("--host <address>", "on this daemon, without a manifest; <stack> is then its Compose project")
    .option("-u, --user <user>", "as this user")
    .option("-w, --workdir <path>", "in this folder")
    .option("-T, --no-tty", "without a terminal, even where there is one");

  const images = program.command("images").description("look for newer images, and take them");
  const forImages = (name: string, description: string): Command =>
    withTargets(images.command(`${name} [services...]`)).description(description);
  const check = forImages("check", "compare each image with its registry")
    .option("--json", "print every image as JSON")
    .option("--all", "also list what is up to date");
  accept(check, "--sequential");
  forImages("pull", "pull the images whose tag has moved")
    .option("--recreate", "then deploy those services, and no other change")
    .option("--skip-confirmation", "do not ask before the deploy")
    .option("--dry-run", "only say what it would pull");
  forImages("upgrade", "write newer tags into the project's files")
    .option("--same-shape", "also for services without dockform.tag_pattern, within their major version")
    .option("--major", "the same, and take new major versions too")
    .option("--dry-run", "only say what it would change");

  const secrets = program.command("secrets").description("manage SOPS-encrypted secrets files");
  secrets.command("create <path>").description("create an encrypted file");
  secrets.command("edit <path>").description("edit a file in $EDITOR, and encrypt it");
  secrets.command("decrypt <path>").description("print a file's values");
  secrets
    .command("rekey")
    .description("encrypt every secrets file anew, for the manifest's recipients or by .sops.yaml")
    .option("--skip-confirmation", "do not ask before a key is removed");

  const volume = program.command("volume").description("save and restore volumes");
  const stored = (command: Command): Command =>
    command
      .option("-o, --output <dir>", "the snapshot directory (default: the manifest's, or .dockform/snapshots)")
      .option("--context <name>", "the manifest's context, or without a manifest a Docker context")
      .option("--host <address>", "the daemon, in place of the context's own");
  stored(volume.command("snapshot").argument("<volume>", "[context/]volume, or [context/]stack:./folder"))
    .description("save a volume as a .tar.zst")
    .option("--note <text>", "a note for the sidecar")
    .option("--stop-containers", "stop the volume's running containers meanwhile")
    .addOption(new Option("--pause", "pause the containers that write to it meanwhile").conflicts("stopContainers"))
    .option("--keep <n>", "afterwards, keep only the newest n", wholeNumber())
    .option("--level <n>", "the zstd level, from 1 to 19 (default: 3)", wholeNumber(19));
  const restoring = (command: Command): Command =>
    command
      .option("--force", "replace what the volume holds, after a safety snapshot")
      .option("--stop-containers", "stop the volume's running containers, and start them again")
      .option("--no-safety-snapshot", "do not save what --force replaces")
      .option("--create", "take a volume that the host or the manifest does not have");
  restoring(stored(volume.command("restore").argument("<volume>", "[context/]volume, or [context/]stack:./folder")))
    .argument("<file>", 'a snapshot, or "latest"')
    .description("verify a snapshot, and restore it into an empty volume");
  stored(volume.command("list").argument("[volume]", "[context/]volume, or [context/]stack:./folder")).description(
    "list snapshots",
  );
  volume.command("verify <file>").description("check a snapshot from end to end");

  const backup = program.command("backup").description("back up to a restic repository, and restore from it");
  const reading = (name: string, description: string): Command =>
    backup
      .command(name)
      .argument("<name>", "the backup")
      .description(description)
      .option("--host <address>", "the daemon, in place of the context's own");
  const AT = ["--at <id-or-time>", "this backup, or the last one by this time in UTC (default: the latest)"] as const;
  backup.command("run").argument("<name>", "the backup").description("take a backup now");
  reading("list", "list the stored backups");
  restoring(reading("restore", "restore a stack, a volume or a folder, or print a dump"))
    .argument("<what>", "context/stack, context/volume, context/stack:./folder, or a dump's name")
    .option(...AT)
    .option("--source <volume>", "the volume's name in the backup, if it is another")
    .option("-o, --output <path>", "the file for a dump, or the directory for a safety snapshot");
  reading("verify", "restore a backup into a scratch volume, and compare it")
    .argument("[what]", "only this stack, volume or folder")
    .option(...AT);

  program.command("version").description("print the version");
  program
    .command("completion")
    .description("print a shell's completion script")
    .addArgument(new Argument("<shell>").choices(SHELLS));
  return program;
}

export async function run(argv: string[]): Promise<number> {
  let exitCode = 0;
  const program = define();
  for (const command of withSubcommands(program).filter(({ commands }) => commands.length === 0)) {
    command.action(async () => {
      exitCode = await carryOut(command);
    });
  }
  const stop = (): void => (interrupted.aborted ? process.exit(EXIT.interrupted) : interrupt());
  process.on("SIGINT", stop).on("SIGTERM", stop);
  // The reader of a pipe, such as `head`, may leave early.
  for (const output of [process.stdout, process.stderr]) output.on("error", () => undefined);
  try {
    await program.parseAsync(argv.length > 0 ? withoutFlagValues(argv, program) : ["--help"], { from: "user" });
    return exitCode;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT.input;
    return reportFailure(error);
  }
}

/**
 * Calls the function of the command's name, in the file of its first word: `volume list` is `list` in
 * commands/volume.ts. That file is loaded only now, which keeps `--help` quick.
 */
async function carryOut(command: Command): Promise<number> {
  const options = command.optsWithGlobals<SharedOptions>();
  configureOutput(options);
  if (options.sequential || options.parallel) process.env.DOCKFORM_PARALLEL = String(options.parallel ?? 1);
  if (options.lockTimeout) process.env.DOCKFORM_LOCK_TIMEOUT = options.lockTimeout;
  const first = command.parent?.parent ? command.parent : command;
  const handler = require(`./commands/${first.name()}`)[command.name()] as Handler;
  const manifest = options.manifest ?? options.config;
  return (await handler(...command.processedArgs, { ...options, manifest }, command)) ?? 0;
}

function withSubcommands(command: Command): Command[] {
  return [command, ...command.commands.flatMap(withSubcommands)];
}

/** Flags of the Go CLI that mean nothing here. */
function accept(command: Command, ...flags: string[]): void {
  for (const flag of flags) command.addOption(new Option(flag).hideHelp());
}

/** The Go CLI's switches also take the forms `--flag=true` and `--flag=false`. */
function withoutFlagValues(argv: string[], program: Command): string[] {
  const options = withSubcommands(program).flatMap((command) => command.options);
  const switches = new Set(options.filter(({ required }) => !required).map(({ long }) => long));
  const end = argv.includes("--") ? argv.indexOf("--") : argv.length;
  return argv.flatMap((argument, index) => {
    const [, flag, value = ""] = /^(--[\w-]+)=(true|false|1|0)$/i.exec(argument) ?? [];
    if (!flag || index > end || !switches.has(flag)) return [argument];
    return /true|1/i.test(value) ? [flag] : [];
  });
}
