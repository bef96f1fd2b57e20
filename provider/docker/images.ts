/** Images on a daemon and in their registries. The daemon talks to the registry, with this machine's logins. */
import type Docker from "dockerode";
import { DockformError } from "../system/errors";
import { maskName } from "../system/masking";
import { during } from "../system/progress";
import { jsonObjectIn, LONGEST_LINE, linesOf } from "./frames";
import { imageName, parseReference } from "./image-identity";
import { loginFor } from "./logins";
import { PullProgress } from "./pull-progress";

interface Message {
  id?: string;
  status?: string;
  progressDetail?: { current?: number; total?: number };
  error?: string;
}

export function pullImage(docker: Docker, reference: string, platform?: string): Promise<void> {
  return during(`pulling ${maskName(reference)}`, async (setDetail) => {
    const layers = new PullProgress();
    // Without a tag, the daemon would pull all of the repository's.
    const stream = await docker.pull(imageName(reference), {
      authconfig: await loginFor(reference),
      ...(platform && { platform }),
    });
    await progressOf(stream, ({ id, status, progressDetail }) => {
      const share = layers.add({ id, status, ...progressDetail });
      if (share) setDetail(share);
    });
  });
}

export async function tagImage(docker: Docker, image: string, reference: string): Promise<void> {
  const { name: repo, tag = "latest" } = parseReference(reference);
  await docker.getImage(image).tag({ repo, tag });
}

/** Makes an image without a tag from a tar archive of its files, and returns its ID. */
export async function importImage(
  docker: Docker,
  files: NodeJS.ReadableStream,
  options: { changes?: string; platform?: string; abortSignal?: AbortSignal },
): Promise<string> {
  const last = await progressOf(await docker.importImage(files, options));
  return last?.status as string;
}

/** A pull or an import answers 200 at once, and reports its failure in the stream. Returns its last message. */
export async function progressOf(
  stream: NodeJS.ReadableStream,
  onMessage?: (message: Message) => void,
): Promise<Message | undefined> {
  let last: Message | undefined;
  for await (const line of linesOf(stream as AsyncIterable<Buffer>, LONGEST_LINE)) {
    if (!line.trim()) continue;
    last = jsonObjectIn(line) as Message | undefined;
    if (!last) throw new DockformError("tool", "the daemon's report of its progress is damaged");
    if (last.error) throw new Error(last.error);
    onMessage?.(last);
  }
  return last;
}
