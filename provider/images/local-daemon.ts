/** This machine's own daemon, for a stack with `build_on: local`, and the platforms that it can build for. */

import { findPlugin } from "../compose/binary";
import { activeContextName } from "../docker/active-context";
import { connect, type Daemon } from "../docker/daemon";
import { isRemote, resolveEndpoint } from "../docker/endpoint";
import type { Platform } from "../docker/image-identity";
import { about, DockformError, inputError } from "../system/errors";
import { getOrCreate } from "../system/maps";
import { maskOutput } from "../system/masking";
import { requireProgram, runProgram } from "../system/programs";

const NOT_LOCAL =
  'with "build_on: local" the images are built where a plain "docker build" would run, and that is a server now. ' +
  "Unset DOCKER_HOST or make this machine's Docker context the active one, and name the server in the context's \"host\".";
/** What the kernel calls an architecture, and what images do. */
const OTHER_NAMES: Record<string, string> = { x86_64: "amd64", aarch64: "arm64" };

const connections = new WeakMap<Daemon, Promise<Daemon>>();

/** It is the one that the Docker CLI uses. That may be `host` itself, if both are this machine. */
export function localDaemonFor(host: Daemon): Promise<Daemon> {
  return getOrCreate(connections, host, () => connectLocally(host));
}

async function connectLocally(host: Daemon): Promise<Daemon> {
  const connection = { context: activeContextName() };
  if (resolveEndpoint(connection).kind === "ssh") throw inputError(NOT_LOCAL);
  const local = await connect(connection).catch((error: unknown) => {
    throw new DockformError("tool", about('"build_on: local" needs Docker on this machine', error).message, error);
  });
  if (local.id === host.id && isRemote(connection)) throw inputError(NOT_LOCAL);
  return local;
}

/** Such as `linux/arm64`. It is the daemon's own, since a Raspberry Pi may run 32-bit programs on a 64-bit kernel. */
export async function platformOf({ docker, machine }: Daemon): Promise<string> {
  const { Os, Arch } = await docker.version();
  return Arch === "arm" ? `${Os}/arm/${/^armv([56])/.test(machine) ? "v6" : "v7"}` : `${Os}/${Arch}`;
}

export function parsePlatform(text: string): Platform {
  const [os = "", architecture = "", variant] = (text.includes("/") ? text : `linux/${text}`).toLowerCase().split("/");
  return { os, architecture: OTHER_NAMES[architecture] ?? architecture, variant };
}

export function isSamePlatform(a: Platform, b: Platform): boolean {
  return a.os === b.os && a.architecture === b.architecture;
}

/** Says why the daemon's builder cannot run programs of the platform, if it cannot. */
export async function whyNotRunnable(local: Daemon, platform: string): Promise<string | undefined> {
  const [own, wanted] = [await platformOf(local), parsePlatform(platform)];
  if (isSamePlatform(parsePlatform(own), wanted)) return undefined;
  const problem = `this machine's Docker is ${own}, and cannot run the Dockerfile's commands for ${platform}`;
  const others = 'build on "$BUILDPLATFORM" in the Dockerfile, or remove "build_on: local".';
  if (!findPlugin("buildx"))
    return `${problem} without Docker's buildx plugin. Install that and an emulator, ${others}`;

  const args = [...local.flags, "buildx", "inspect", "--bootstrap"];
  const { ok, stdout, stderr } = await runProgram(requireProgram("docker"), args, { env: local.environment });
  if (!ok) return `"docker buildx inspect" failed: ${maskOutput(stderr).trim()}`;
  const listed =
    stdout
      .match(/^Platforms:.*/gm)
      ?.join()
      .match(/\w+\/\w+/g) ?? [];
  if (listed.some((each) => isSamePlatform(parsePlatform(each), wanted))) return undefined;
  return `${problem}. Install an emulator (https://docs.docker.com/build/building/multi-platform/#qemu), ${others}`;
}
