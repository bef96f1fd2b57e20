/** Streams a volume from one host to another through this machine, and checks that both then hold the same. */

import { text } from "node:stream/consumers";
import { execute } from "../docker/exec";
import { counting } from "../docker/frames";
import { mountPoint } from "../docker/helper";
import type { Shell } from "../docker/shell";
import { sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { progressNotifier } from "../system/time-limit";
import { usageOf } from "./contents";

/** Each path's type, mode, owner and link target, and each file's content. A socket is no data, and is not copied. */
const FINGERPRINT = `cd "$0" && set -o pipefail && {
  find . ! -type s -exec stat -c '%f %u %g %N' {} + && find . -type f -exec sha256sum {} +
} | sort | sha256sum`;

/** Both helpers have the volume mounted, and in `to` it is empty. tar runs in them, so owners are those that containers see. */
export async function transfer(from: Shell, to: Shell, volume: string): Promise<void> {
  const root = mountPoint(volume);
  const total = sizeOf(await usageOf(from, volume));
  const began = Date.now();
  await during(`moving volume ${volume}`, (setDetail) => {
    const archive = execute(from.daemon, from.id, ["tar", "-cf", "-", "--numeric-owner", "-C", root, "."]);
    const input = counting(archive, (bytes) => setDetail(`${sizeOf(bytes)} of about ${total}`));
    const unpack = ["sh", "-c", 'tar -xpf - --numeric-owner -C "$0" && cat >/dev/null', root];
    return text(execute(to.daemon, to.id, unpack, { input }));
  });
  const fingerprints = (): Promise<string[]> =>
    Promise.all([from, to].map(({ daemon, id }) => text(execute(daemon, id, ["sh", "-c", FINGERPRINT, root]))));
  // Nothing shows how far this has come. It counts as progress for twice as long as the transfer took.
  const [noteProgress, until] = [progressNotifier(), Date.now() + 2 * (Date.now() - began)];
  const timer = setInterval(() => Date.now() < until && noteProgress(), 1000);
  const [original, copy] = await during(`verifying volume ${volume}`, fingerprints).finally(() => clearInterval(timer));
  if (original !== copy)
    throw new DockformError(
      "tool",
      "the copy differs from the original. Something else may be writing to it, or its storage drops owners or modes",
    );
}
