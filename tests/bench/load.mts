// node load.mts URL: sends 50 requests a second until its input closes, or for ten minutes, and prints what came of them.
import { setTimeout as sleep } from "node:timers/promises";

const [INTERVAL, MOST_REQUESTS, TIME_LIMIT] = [20, 30_000, 10_000];
const url = process.argv[2] as string;
const answers = new Set<string>();
const failures: { at: number; cause: string }[] = [];
let isOpen = true;
process.stdin.on("end", () => (isOpen = false)).resume();

async function request(): Promise<void> {
  const at = performance.now();
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(TIME_LIMIT) });
    const text = await response.text();
    if (response.ok) answers.add(text);
    else failures.push({ at, cause: `status ${response.status}` });
  } catch (error) {
    failures.push({ at, cause: (error as Error).message });
  }
}

const began = performance.now();
const requests: Promise<void>[] = [];
while (isOpen && requests.length < MOST_REQUESTS) {
  requests.push(request());
  await sleep(Math.max(0, began + requests.length * INTERVAL - performance.now()));
}
await Promise.all(requests);
const times = failures.map(({ at }) => at);
console.log(
  JSON.stringify({
    sent: requests.length,
    failed: failures.length,
    causes: [...new Set(failures.map(({ cause }) => cause))],
    outage: times.length > 0 ? (Math.max(...times) - Math.min(...times)) / 1000 : 0,
    versions: answers.size,
  }),
);
process.exit();
