import { sizeOf } from "../provider/changes";
import { showStatus } from "./output";

const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const BAR_WIDTH = 24;

/** Shows a spinner and a changing text on a terminal while `work` runs. */
export async function withStatus<T>(text: () => string, work: () => Promise<T>): Promise<T> {
  let frame = 0;
  const draw = (): void => showStatus(`${FRAMES[frame++ % FRAMES.length]} ${text()}`);
  const timer = setInterval(draw, 80);
  draw();
  try {
    return await work();
  } finally {
    clearInterval(timer);
    showStatus("");
  }
}

/** Shows a bar on a terminal while `work` reports bytes. While the total is unknown, a block travels along it. */
export function withBar<T>(
  label: string,
  total: number | undefined,
  work: (onProgress: (bytes: number) => void) => Promise<T>,
): Promise<T> {
  let done = 0;
  let ticks = 0;
  const text = (): string => {
    const share = total ? Math.min(done / total, 1) : undefined;
    const filled =
      share === undefined ? `${"░".repeat(ticks++ % (BAR_WIDTH - 3))}████` : "█".repeat(Math.round(share * BAR_WIDTH));
    return `${label} ${filled.padEnd(BAR_WIDTH, "░")} ${share === undefined ? "" : `${Math.floor(share * 100)}% `}${sizeOf(done)}`;
  };
  return withStatus(text, () => work((bytes) => (done = bytes)));
}
