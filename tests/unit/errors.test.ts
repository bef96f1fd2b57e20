import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { DockformError, kindOf, messageOf } from "../../provider/system/errors";

test.for([
  ["an interrupt", new DockformError("interrupted", "interrupted"), "interrupted"],
  ["a lost host", new DockformError("unreachable", "lost the connection"), "unreachable"],
  ["a time limit", new DOMException("it took too long", "TimeoutError"), "other"],
])("a call that %s has aborted fails with that cause", async ([, reason, kind]) => {
  const error = await sleep(1000, undefined, { signal: AbortSignal.abort(reason) }).catch((thrown) => thrown);
  expect([kindOf(error), messageOf(error)]).toEqual([kind, reason.message]);
});
