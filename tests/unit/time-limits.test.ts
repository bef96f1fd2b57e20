import { once } from "node:events";
import { createServer } from "node:http";
import Docker from "dockerode";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { limitCalls } from "../../provider/docker/call-limits";
import { stepLimit } from "../../provider/docker/service-rules";
import { Hosts } from "../../provider/host/hosts";
import { during } from "../../provider/system/progress";
import { stallLimit, timeLimit, within } from "../../provider/system/time-limit";
import { folder } from "../rig/folder";
import { listen } from "../rig/servers";

beforeEach(() => {
  vi.stubEnv("DOCKER_HOST", undefined);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
});
afterEach(() => void vi.useRealTimers());

test.for([
  [undefined, undefined, 3600],
  [10, undefined, 10],
  [0, undefined, Number.POSITIVE_INFINITY],
  [0, 300, 300],
  [10, 300, 10],
])("step_timeout %s, with at most %s, gives %s s", ([stepTimeout, most, seconds]) => {
  expect(stepLimit({ dependsOn: [], hooks: {}, stepTimeout }, "it", most).seconds).toBe(seconds);
});

test.for([
  ["new progress renews a limit that counts from it", true, (second) => `${second} MB`, "done"],
  ["the same progress again does not", true, () => "1 MB", "late"],
  ["progress renews no other limit", false, (second) => `${second} MB`, "late"],
])("%s", async ([, isSinceProgress, detailAt, outcome]) => {
  const copy = () =>
    during("copying", async (setDetail) => {
      for (let second = 0; second < 20; second++) {
        setDetail(detailAt(second));
        vi.advanceTimersByTime(1000);
        timeLimit().throwIfAborted();
      }
      return "done";
    });
  const limit = { seconds: 5, problem: "late", isSinceProgress };
  expect(await within(limit, copy).catch((error) => error.message)).toBe(outcome);
});

test("a call that the daemon never answers fails, and is named", async () => {
  const server = createServer();
  const docker = limitCalls(new Docker({ host: "127.0.0.1", port: await listen(server) }));
  const answer = docker.getContainer("db").inspect();
  await once(server, "request");
  vi.advanceTimersByTime(300_000);
  await expect(answer).rejects.toThrow("the daemon has not answered GET /containers/db/json for 300 s");
});

test("0 lifts the limit on stalled work, and a value that is no duration is refused before any host is reached", async () => {
  vi.stubEnv("DOCKFORM_STALL_TIMEOUT", "0");
  expect(stallLimit().seconds).toBe(Number.POSITIVE_INFINITY);
  vi.stubEnv("DOCKFORM_STALL_TIMEOUT", "2 hours");
  const opening = new Hosts(() => {}).open({ context: "prod", host: `unix://${folder({})}/none.sock` }, "shop");
  await expect(opening).rejects.toThrow(/^DOCKFORM_STALL_TIMEOUT must be .*, and is "2 hours"$/);
});
