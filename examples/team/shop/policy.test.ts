import assert from "node:assert/strict";
import { test } from "node:test";
import * as pulumi from "@pulumi/pulumi";
import type { RenderedCompose } from "pulumi-dockform";

const mocks: pulumi.runtime.Mocks = {
  newResource: ({ type, name, inputs }) => ({
    id: name,
    state: type === "pulumi:pulumi:StackReference" ? { outputs: { network: "edge", port: 80 } } : inputs,
  }),
  call: ({ inputs }) => inputs,
};

test("no container is privileged", async () => {
  await pulumi.runtime.setMocks(mocks, "shop", "production", false, "organization");
  // The program registers its resources as it loads, so the mocks must be there first.
  const { shop }: typeof import("./shop") = require("./shop");

  const { services = {} } = await new Promise<RenderedCompose>((resolve) =>
    shop.stack.composeDocument().apply(resolve),
  );

  assert.notDeepEqual(services, {});
  for (const [name, { privileged }] of Object.entries(services)) assert.ok(!privileged, `${name} is privileged`);
});
