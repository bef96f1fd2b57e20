/**
 * Reads and writes a volume's files with GNU tar. It alone keeps extended attributes and holes: busybox's tar and the
 * daemon's archives drop both.
 */

import { text } from "node:stream/consumers";
import type { Daemon } from "../docker/daemon";
import { CommandFailed, type ExecOptions, execute } from "../docker/exec";
import { ALL_ATTRIBUTES, HelperImageMissing, type Mount, mountPoint, ownImage, pullOwnImage } from "../docker/helper";
import { inspectImage } from "../docker/image-identity";
import { type Shell, withShell } from "../docker/shell";
import type { Host } from "../host/host";
import { DockformError } from "../system/errors";
import { getOrCreate } from "../system/maps";
import { maskOutput } from "../system/masking";

/** An SELinux label is the host's own, and another host may not know it. */
const ATTRIBUTES = "--xattrs --xattrs-include='*' --xattrs-exclude=security.selinux";
const GNU = {
  // Status 1 only says that files changed meanwhile, which the callers find out by themselves.
  pack: `{ tar -cf - --numeric-owner ${ATTRIBUTES} --sparse --pax-option=delete=atime,delete=ctime --warning=none -b 256 -C "$1" . || [ $? = 1 ]; }`,
  unpack: `tar -xpf - --numeric-owner ${ATTRIBUTES} --warning=no-timestamp -C "$2"`,
};
const BUSYBOX = { pack: 'tar -cf - --numeric-owner -C "$1" .', unpack: 'tar -xpf - --numeric-owner -C "$2"' };

const KILLED = 137;

const imageIsThere = new WeakMap<Daemon, Promise<boolean>>();

/** Pulls the image if the host lacks it. Ask before containers are held, so that they do not wait for that. */
export function hasGnuTar(host: Host): Promise<boolean> {
  const { docker } = host.daemon;
  return getOrCreate(imageIsThere, host.daemon, async () => {
    try {
      if (!(await inspectImage(docker, ownImage("tar")))) await pullOwnImage(docker, ownImage("tar"));
      return true;
    } catch (error) {
      if (!(error instanceof HelperImageMissing)) throw error;
      host.warn(`extended attributes and holes are not copied: ${error.message}`);
      return false;
    }
  });
}

/** It runs in a container, so owners are those that containers see. */
export class TarHelper {
  constructor(
    private readonly host: Host,
    private readonly shell: Shell,
    private readonly commands: typeof GNU,
  ) {}

  pack(volume: string): AsyncGenerator<Buffer> {
    return this.run(this.commands.pack, volume, volume);
  }

  async unpack(volume: string, input: AsyncIterable<Uint8Array>, signal?: AbortSignal): Promise<void> {
    await text(this.run(`${this.commands.unpack} && cat >/dev/null`, volume, volume, { input, signal }));
  }

  /** The caller compares the two afterwards, since a pipe does not tell if its first half has failed. */
  async copy(from: string, to: string): Promise<void> {
    await text(this.run(`${this.commands.pack} | { ${this.commands.unpack} && cat >/dev/null; }`, from, to));
  }

  /** tar goes on after a fault, and may complain of each file. So only its first complaint is told. */
  private async *run(script: string, from: string, to: string, options: ExecOptions = {}): AsyncGenerator<Buffer> {
    const first: { refusal?: string; fault?: string } = {};
    const onComplaint = (line: string): void => {
      first[line.includes("extended attribute") ? "refusal" : "fault"] ??= maskOutput(line);
    };
    const command = ["sh", "-c", script, "sh", mountPoint(from), mountPoint(to)];
    try {
      yield* execute(this.host.daemon, this.shell.id, command, { ...options, onComplaint });
    } catch (error) {
      if (!(error instanceof CommandFailed)) throw error;
      if (error.exitCode === KILLED)
        throw new DockformError("unreachable", "the helper container ended in the middle of its work");
      throw first.fault ? new DockformError("tool", first.fault, error) : error;
    }
    if (first.refusal) this.host.warn(`the data is copied, but not all its extended attributes: ${first.refusal}`);
  }
}

export function withGnuTar<T>(host: Host, mounts: Mount[], use: (tar: TarHelper) => Promise<T>): Promise<T> {
  // Debian's sh cannot time a read, which the helper's heartbeat needs.
  const settings = { Image: ownImage("tar"), Entrypoint: ["bash"], capabilities: ALL_ATTRIBUTES };
  return withShell(host.daemon, mounts, (shell) => use(new TarHelper(host, shell, GNU)), settings);
}

/** For a host that cannot get GNU tar. */
export function busyboxTar(host: Host, shell: Shell): TarHelper {
  return new TarHelper(host, shell, BUSYBOX);
}
