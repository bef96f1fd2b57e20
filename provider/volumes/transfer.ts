/** Streams a volume from one host to another through this machine, and checks that both then hold the same. */

import { text } from "node:stream/consumers";
import { execute } from "../docker/exec";
import { counting } from "../docker/frames";
import { mountPoint, readOnly } from "../docker/helper";
import { describeVolume } from "../docker/inventory";
import type { Shell } from "../docker/shell";
import type { Host } from "../host/host";
import { sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { progressNotifier } from "../system/time-limit";
import { usageOf } from "./contents";
import { busyboxTar, hasGnuTar, type TarHelper, withGnuTar } from "./tar-helper";

/** Each path's type, mode, owner and link target, and each file's content. A socket is no data, and is not copied. */
const FINGERPRINT = `cd "$0" && set -o pipefail && {
  find . ! -type s -exec stat -c '%f %u %g %N' {} + && find . -type f -exec sha256sum {} +
} | sort | sha256sum`;

/** A volume on its host, with a helper that has it mounted. */
export interface End {
  host: Host;
  shell: Shell;
  volume: string;
}

/** The volume at `to` is empty. */
export async function transfer(from: End, to: End): Promise<void> {
  const { volume } = to;
  const total = sizeOf(await usageOf(from.shell, from.volume));
  const began = Date.now();
  await during(`moving ${describeVolume(volume)}`, (setDetail) =>
    stream(from, to, (bytes) => setDetail(`${sizeOf(bytes)} of about ${total}`)),
  );
  const fingerprints = (): Promise<string[]> => Promise.all([from, to].map(fingerprintOf));
  // Nothing shows how far this has come. It counts as progress for twice as long as the transfer took.
  const [noteProgress, until] = [progressNotifier(), Date.now() + 2 * (Date.now() - began)];
  const timer = setInterval(() => Date.now() < until && noteProgress(), 1000);
  const [original, copy] = await during(`verifying ${describeVolume(volume)}`, fingerprints).finally(() =>
    clearInterval(timer),
  );
  if (original !== copy)
    throw new DockformError(
      "tool",
      "the copy differs from the original. Something else may be writing to it, or its storage drops owners or modes",
    );
}

/** busybox's tar would garble the files with holes in GNU tar's archive, so both ends use the same kind. */
async function stream(from: End, to: End, onBytes: (total: number) => void): Promise<void> {
  const useGnuTar = (await hasGnuTar(from.host)) && (await hasGnuTar(to.host));
  const send = (source: TarHelper, target: TarHelper): Promise<void> =>
    target.unpack(to.volume, counting(source.pack(from.volume), onBytes));
  if (!useGnuTar) return send(busyboxTar(from.host, from.shell), busyboxTar(to.host, to.shell));
  await withGnuTar(from.host, readOnly([from.volume]), (source) =>
    withGnuTar(to.host, [{ volume: to.volume }], (target) => send(source, target)),
  );
}

function fingerprintOf({ shell: { daemon, id }, volume }: End): Promise<string> {
  return text(execute(daemon, id, ["sh", "-c", FINGERPRINT, mountPoint(volume)]));
}
