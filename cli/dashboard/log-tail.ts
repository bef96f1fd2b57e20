/** Follows one container's log for the dashboard: masked, and without what would move the cursor. */
import { setTimeout as sleep } from "node:timers/promises";
import { maskOutput, messageOf, printable } from "../../provider/basics";
import { readLog } from "../../provider/command";
import { hideSecretsOf } from "../deployed-stack";
import type { Row } from "./monitor";

const FIRST_LINES = 300;
const MOST_LINES = 1000;
const LONGEST_LINE = 2000;
const REDRAW_INTERVAL = 100;

/** Returns what ends it. */
export function followLog({ view: { host }, stack, container }: Row, show: (lines: string[]) => void): () => void {
  const end = new AbortController();
  const lines: string[] = [];
  let _redraw: NodeJS.Timeout | undefined;
  const add = (text: string): void => {
    lines.push(printable(text.slice(0, LONGEST_LINE)));
    if (lines.length > MOST_LINES) lines.shift();
    _redraw ??= setTimeout(() => {
      _redraw = undefined;
      if (!end.signal.aborted) show([...lines]);
    }, REDRAW_INTERVAL);
  };
  const follow = async (): Promise<void> => {
    if (!host || !container || end.signal.aborted) return;
    const { docker, signal } = host.daemon;
    const [hideOwnSecrets, details] = await Promise.all([
      hideSecretsOf(stack),
      docker.getContainer(container.id).inspect(),
    ]);
    hideOwnSecrets(details);
    const range = { follow: true, tail: FIRST_LINES, signal: AbortSignal.any([signal, end.signal]) };
    for await (const { text } of readLog(docker, container.id, details.Config.Tty, range)) add(maskOutput(text));
    // The stream ends with the container's run, and a quick restart does not show in the list.
    await sleep(1000, undefined, { signal: end.signal });
    if (!(await docker.getContainer(container.id).inspect()).State.Running) return;
    lines.length = 0;
    return follow();
  };
  // The cursor may only be passing over this row.
  setTimeout(
    () => follow().catch((error: unknown) => add(`The log cannot be shown: ${messageOf(error)}`)),
    REDRAW_INTERVAL,
  );
  return () => end.abort();
}
