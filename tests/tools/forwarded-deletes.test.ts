import { once } from "node:events";
import { join } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { ForwardedDeletes } from "../../provider/resources/forwarded-deletes";
import { REPO } from "../rig/examples.mts";

/** Another provider of the engine on `port`, which has checked resources. It fails or ends for the name that says so. */
async function firstProvider(port) {
  const script = `const { ForwardedDeletes } = require(${JSON.stringify(join(REPO, "dist/provider/resources/forwarded-deletes"))});
    new ForwardedDeletes("${port}", async ({ outputs: { name } }) => {
      if (name === "ends") process.exit();
      if (name === "fails") throw new Error("it is in use");
    }).receiveHere();
    console.log("ready");
    process.stdin.resume();`;
  const provider = execa("node", ["-e", script], { reject: false });
  onTestFinished(() => void provider.kill());
  await once(provider.stdout, "data");
}

test("a second provider hands its deletes to the first, and reports how they went", async () => {
  await firstProvider(process.pid);
  const deletedHere = [];
  const second = (port) => new ForwardedDeletes(String(port), async ({ outputs }) => deletedHere.push(outputs.name));
  const call = (name) => ({ kind: "volume", outputs: { name } });

  await second(process.pid + 1).delete(call("of another engine"));
  const deletes = second(process.pid);
  await deletes.delete(call("works"));
  await expect(deletes.delete(call("fails"))).rejects.toThrow("it is in use");
  await expect(deletes.delete(call("ends"))).rejects.toThrow("has ended");
  await expect(deletes.delete(call("later"))).rejects.toThrow("has ended");
  expect(deletedHere).toEqual(["of another engine"]);
});
