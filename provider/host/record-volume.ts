/** The volume that holds a host's record: how its files get there and back. */
import type { Daemon } from "../docker/daemon";
import { type Helper, HelperImageMissing, mountPoint, withHelper } from "../docker/helper";
import { findVolume } from "../docker/inventory";
import { RECORD } from "../docker/labels";
import { type OpenShell, openShell, type Shell, withShell } from "../docker/shell";
import { tolerating } from "../system/errors";
import { unpackFiles } from "../system/tar";

export class RecordVolume {
  readonly name: string;
  exists = false;
  private readonly root: string;
  private kept?: Promise<OpenShell>;

  /** A deploy writes many times, so while `isLocked` holds, one helper stays for all of that. `close` ends it. */
  constructor(
    readonly daemon: Daemon,
    private readonly identifier: string,
    private readonly isLocked: () => boolean = () => false,
  ) {
    this.name = `dockform-record-${identifier}`;
    this.root = mountPoint(this.name);
  }

  /** The files by name. There are none if the volume is missing. */
  async read(): Promise<Map<string, string>> {
    this.exists = Boolean(await findVolume(this.daemon.docker, this.name));
    if (!this.exists) return new Map();
    const read = async (helper: Helper): Promise<Map<string, string>> =>
      unpackFiles(await helper.read(`${this.root}/.`));
    return this.withKeptHelper(read, () => withHelper(this.daemon, [{ volume: this.name, readOnly: true }], read));
  }

  /** Only a running helper can flush the files. A host that lacks its image goes without. */
  async write(archive: Buffer, isDurable: boolean): Promise<void> {
    const { daemon, name, root } = this;
    if (!this.exists) await daemon.docker.createVolume({ Name: name, Labels: { [RECORD]: this.identifier } });
    this.exists = true;
    const write = async (shell: Shell): Promise<void> => {
      await shell.write(root, archive);
      if (isDurable) await shell.run(`find ${root} -exec sync {} +`);
    };
    const withoutRunning = (): Promise<void> =>
      withHelper(daemon, [{ volume: name }], (helper) => helper.write(root, archive));
    const withNewShell = (): Promise<void> =>
      withShell(daemon, [{ volume: name }], write).catch((error: unknown) =>
        error instanceof HelperImageMissing ? withoutRunning() : Promise.reject(error),
      );
    await this.withKeptHelper(write, isDurable ? withNewShell : withoutRunning);
  }

  /** A killed deploy may have left the volumes in which it kept old files and data, and those go too. */
  async remove(): Promise<void> {
    const { docker } = this.daemon;
    const [{ Volumes }] = await Promise.all([
      docker.listVolumes({ filters: { label: [`${RECORD}=${this.identifier}`] } }),
      this.close(),
    ]);
    for (const name of new Set([...(Volumes ?? []).map(({ Name }) => Name), this.name])) {
      await tolerating([404], docker.getVolume(name).remove());
    }
    this.exists = false;
  }

  async close(): Promise<void> {
    const { kept } = this;
    this.kept = undefined;
    await (await kept?.catch(() => undefined))?.close();
  }

  /** The kept helper may have ended at any time, with a broken connection for one. So `otherwise` follows any failure. */
  private withKeptHelper<T>(work: (shell: Shell) => Promise<T>, otherwise: () => Promise<T>): Promise<T> {
    if (!this.isLocked()) return otherwise();
    this.kept ??= openShell(this.daemon, [{ volume: this.name }]);
    return this.kept.then(({ shell }) => work(shell)).catch(() => this.close().then(otherwise));
  }
}
