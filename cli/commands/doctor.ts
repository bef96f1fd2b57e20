import { randomUUID } from "node:crypto";
import {
  type Connection,
  count,
  DockformError,
  editCommand,
  findProgram,
  gather,
  kindOf,
  listOf,
  messageOf,
  requireProgram,
  rethrowAbout,
  runProgram,
} from "../../provider/basics";
import {
  connect,
  type Daemon,
  DockerIsElsewhere,
  isOlder,
  NEWEST_KNOWN_VERSION,
  ownImage,
  withShell,
} from "../../provider/command";
import { readSecrets, requireSupportedCompose } from "../../provider/projects";
import { prepare } from "../../sdk/desired/prepare";
import type { Selection } from "../../sdk/desired/selection";
import { type Model, secretFilesOf } from "../../sdk/manifest/model";
import type { TargetOptions } from "../options";
import { EXIT, paint, print } from "../output";
import { hasManifest, loadModel, selectionOf } from "../project";
import { describeFullDisk, findFullDisk } from "../status/disk";
import { trackedSecrets } from "../tracked-secrets";

interface Finding {
  name: string;
  state: "ok" | "note" | "warn" | "fail";
  text: string;
}

const COLOURS = { ok: "green", note: "yellow", warn: "yellow", fail: "red" } as const;
const OLDEST_DAEMON = 20.1;
const LABELS = { "io.dockform.doctor": "1" };

export async function doctor(options: TargetOptions): Promise<number> {
  let model: Model | undefined;
  const manifest = await check("manifest", async () => {
    if (!options.manifest && !hasManifest()) return { note: 'none here. "dockform init" creates one.' };
    model = loadModel(options);
    return `identifier ${model.identifier}`;
  });
  const selection = model && selectionOf(model, options);
  const contexts = model?.contexts.filter(({ name }) => selection?.hasContext(name));
  const connections =
    contexts?.map(({ connection }) => connection) ?? (options.context ?? ["default"]).map((context) => ({ context }));
  const secretFiles = secretFilesOf({ contexts: contexts ?? [], backups: model?.backups ?? [] });
  const needsPgp = Boolean(model?.sops.pgpKeyring || model?.sops.pgpRecipients.length);

  const findings = await Promise.all([
    check("docker", () => versionOf(requireProgram("docker"), "--version")),
    check("compose", examineCompose),
    tool(
      "pulumi",
      ["version"],
      "It is downloaded on first use, or install it from https://www.pulumi.com/docs/install/",
    ),
    tool("sops", ["--version", "--disable-version-check"], "Encrypted secrets need it: https://getsops.io"),
    tool("gpg", ["--version"], "PGP keys need it. Install GnuPG.", needsPgp),
    tool("ssh", ["-V"], "ssh:// hosts need it. Install OpenSSH's client."),
    tool("zstd", ["--version"], "With it, snapshots use all cores."),
    manifest,
    examineGit(model?.baseDir ?? ".", secretFiles),
    ...(secretFiles.length > 0 ? [check("secrets", () => openSecrets(secretFiles, model as Model))] : []),
    ...(model && selection ? [check("stacks", () => renderStacks(model as Model, selection))] : []),
    ...connections.map((connection) => check(`context ${connection.context}`, () => examine(connection))),
  ]);
  const width = Math.max(...findings.map(({ name }) => name.length));
  for (const { name, state, text } of findings) {
    print(`${paint(COLOURS[state], state.padEnd(4))}  ${name.padEnd(width)}  ${text}`);
  }
  return findings.some(({ state }) => state === "fail") ? EXIT.other : 0;
}

async function check(name: string, work: () => Promise<string | { note: string }>): Promise<Finding> {
  try {
    const result = await work();
    return typeof result === "string"
      ? { name, state: "ok", text: result }
      : { name, state: "note", text: result.note };
  } catch (error) {
    const isDown = kindOf(error) === "unreachable" && !(error instanceof DockerIsElsewhere);
    const fix = isDown ? ". Start Docker there, or correct the context's host." : "";
    return { name, state: "fail", text: messageOf(error) + fix };
  }
}

function tool(name: string, args: string[], advice: string, needed = false): Promise<Finding> {
  return check(name, async () => {
    const path = findProgram(name);
    if (path) return versionOf(path, ...args);
    if (needed) throw new DockformError("other", `not on PATH. ${advice}`);
    return { note: `not on PATH. ${advice}` };
  });
}

async function versionOf(program: string, ...args: string[]): Promise<string> {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("PULUMI_")));
  const { ok, stdout, stderr } = await runProgram(program, args, { env: { ...env, PULUMI_SKIP_UPDATE_CHECK: "true" } });
  const line = (stdout || stderr).trim().split("\n")[0] as string;
  if (!ok) throw new DockformError("other", `it does not run (${line}). Install it again.`);
  return /v?\d+\.\d+[\w.]*/.exec(line)?.[0] ?? line;
}

async function examineCompose(): Promise<string | { note: string }> {
  const version = await requireSupportedCompose();
  if (!isOlder(version, NEWEST_KNOWN_VERSION)) return version;
  return { note: `${version}. It rejects Compose keys that are newer than itself; the line "stacks" shows any.` };
}

async function examineGit(folder: string, secretFiles: string[]): Promise<Finding> {
  const found = await trackedSecrets(folder, secretFiles);
  if (!found?.length)
    return {
      name: "git",
      state: "ok",
      text: found ? "it tracks no private key and no plain secrets file" : "no repository here",
    };
  const advice = `Untrack a key with "git rm --cached", and encrypt a file with "${editCommand("FILE")}". Replace any that was pushed.`;
  return { name: "git", state: "warn", text: `it tracks ${listOf(found, 10)}. ${advice}` };
}

async function renderStacks(model: Model, selection: Selection): Promise<string> {
  const { stacks } = await prepare(model, { selection, isPending: () => false });
  return `Compose accepts ${count(stacks.size, "stack")}`;
}

async function openSecrets(files: string[], model: Model): Promise<string> {
  await gather(files.map((path) => readSecrets(path, model.sops)));
  return `all ${files.length} can be read`;
}

async function examine(connection: Connection): Promise<string> {
  const daemon = await connect(connection);
  if (Number.parseFloat(daemon.version) < OLDEST_DAEMON)
    throw new DockformError("other", `Docker ${daemon.version} is too old. Upgrade it to 20.10 or later.`);
  const refuseFullDisk = async (failure?: unknown): Promise<void> => {
    const fullDisk = await findFullDisk(daemon, failure);
    if (fullDisk) throw new DockformError("other", describeFullDisk(fullDisk));
    if (failure) throw failure;
  };
  await daemon.watch(() => tryOut(daemon).then(() => refuseFullDisk(), refuseFullDisk));
  return `Docker ${daemon.version}; volumes, networks and the helper image ${ownImage("helper")} work`;
}

async function tryOut(daemon: Daemon): Promise<void> {
  const { docker } = daemon;
  const name = `dockform-doctor-${randomUUID().slice(0, 8)}`;
  const network = await docker
    .createNetwork({ Name: name, Labels: LABELS })
    .catch(rethrowAbout('cannot create a network ("docker network prune" frees addresses)'));
  await network.remove();
  await docker
    .createVolume({ Name: name, Labels: LABELS })
    .catch(rethrowAbout("cannot create a volume (check the host's free space)"));
  try {
    await withShell(daemon, [{ volume: name }], (shell) => shell.run("true"));
  } finally {
    await docker.getVolume(name).remove();
  }
}
