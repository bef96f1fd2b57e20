/** A real daemon gives these answers only in a rare race, so a stand-in repeats them. */
import { expect, test } from "vitest";
import { discardContainer } from "../../provider/docker/containers";

const NOT_KILLED = [500, "Could not kill running container c, cannot remove - Container c is not running"];

function daemonAnswering(...answers) {
  const calls = [];
  const remove = async () => {
    calls.push("remove");
    const [statusCode, message] = answers.shift() ?? [];
    if (statusCode) throw Object.assign(new Error(message), { statusCode });
  };
  return { calls, docker: { getContainer: () => ({ remove, wait: async () => calls.push("wait") }) } };
}

test.for([
  ["it is removed", undefined, ["remove", "remove"]],
  ["it has gone", [404, "no such container"], ["remove", "remove"]],
  ["its removal is awaited", [409, "removal is already in progress"], ["remove", "remove", "wait"]],
])("a container ends by itself as it is killed, and then %s", async ([, second, expected]) => {
  const { calls, docker } = daemonAnswering(NOT_KILLED, second);
  await discardContainer(docker, "c");
  expect(calls).toEqual(expected);
});

test("a container that really cannot be killed is an error", async () => {
  const { docker } = daemonAnswering(NOT_KILLED, NOT_KILLED);
  await expect(discardContainer(docker, "c")).rejects.toThrow("Could not kill");
});
