/** Streams a volume from one host to another through this machine, and checks that both then hold the same. */
import { text } from "node:stream/consumers";
import { execute } from "../docker/exec";
import { mountPoint } from "../docker/helper";
import type { Shell } from "../docker/shell";
import { sizeOf } from "../system/changes";
import { DockformError } from "../system/errors";
import { during } from "../system/progress";
import { usageOf } from "./contents";

/** Each path's type, mode, owner and link target, and each file's content. A socket is no data, and is not copied. */
const FINGERPRINT = `cd "$0" && set -o pipefail && {
  find . ! -type s -exec stat -c '%f %u %g %N' {} + && find . -type f -exec sha256sum {} +
} | sort | sha256sum`;

/** Both helpers have the volume mounted, and in `to` it is empty. tar runs in them, so owners are those that containers see. */
export async function transfer(from: Shell, to: Shell, volume: string): Promise<void> {
  const root = mountPoint(volume);
  const total = sizeOf(await usageOf(from, volume));
  await during(`moving volume ${volume}`, (setDetail) => {
    const counted = async function* (): AsyncGenerator<Buffer> {
      let bytes = 0;
      for await (const chunk of execute(from.daemon, from.id, [
        "tar",
        "-cf",
        "-",
        "--numeric-owner",
        "-C",
        root,
        ".",
      ])) {
        bytes += chunk.length;
        setDetail(`${sizeOf(bytes)} of about ${total}`);
        yield chunk;
      }
    };
    const unpack = ["sh", "-c", 'tar -xpf - --numeric-owner -C "$0" && cat >/dev/null && sync -f "$0"', root];
    return text(execute(to.daemon, to.id, unpack, { input: counted() }));
  });
  const fingerprints = (): Promise<string[]> =>
    Promise.all([from, to].map(({ daemon, id }) => text(execute(daemon, id, ["sh", "-c", FINGERPRINT, root]))));
  const [original, copy] = await during(`verifying volume ${volume}`, fingerprints);
  if (original !== copy)
    throw new DockformError(
      "tool",
      "the copy differs from the original. Something else may be writing to it, or its storage drops owners or modes",
    );
}
