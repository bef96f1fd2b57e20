import * as pulumi from "@pulumi/pulumi";
import { expect, test } from "vitest";
import { allSourcesOf, isKnown, isProtected, sourcesOf, unknownOutput } from "../../provider/pulumi/sdk-internals";

test("Pulumi's internals are as we read them", async () => {
  await pulumi.runtime.setMocks({ newResource: () => ({ id: "1", state: {} }), call: () => ({}) }, "p", "s", true);
  const parent = new pulumi.ComponentResource("test:index:Parent", "parent", {}, { protect: true });
  const child = new pulumi.CustomResource("test:index:Child", "child", { value: undefined }, { parent });
  expect(isProtected(child)).toBe(true);
  expect([...sourcesOf(child.urn)]).toEqual([child]);
  expect([...(await allSourcesOf(pulumi.output(Promise.resolve(child.urn))))]).toEqual([child]);
  expect([await isKnown(unknownOutput()), sourcesOf(unknownOutput()).size]).toEqual([false, 0]);
  expect([await isKnown(child.urn), await isKnown(child.value)]).toEqual([true, false]);
});
