/** What becomes of a secret after it has gone into a stack: in outputs, in the state, and once it is replaced. */
import { expect, test } from "vitest";
import { Direct } from "../rig/direct";
import { ageKey, encrypted, NEEDS_AGE } from "../rig/keys";
import { offline, Project } from "../rig/project";

test("a failed deploy's log masks the values that its secrets had before", async ({ skip }) => {
  if (NEEDS_AGE) skip(NEEDS_AGE);
  // As a database does, it keeps the first password in its data, and refuses another.
  const script =
    'echo "$$A $$B$$C $$(cat /token)" >>/v/seen; cat /v/seen; test $$(wc -l </v/seen) != 2 && exec sleep 999';
  const stack = (environment) => ({
    "default/web§/compose.yaml": {
      services: {
        app: { ...offline, command: ["sh", "-c", script], environment, volumes: ["v:/v"], configs: ["token"] },
      },
      volumes: { v: {} },
      configs: { token: { content: "token=${THREE}" } },
    },
  });
  const p = new Project(stack({ A: "db://app:${ONE}@db", B: "${TWO}" }));
  const key = await ageKey(p);
  p.manifest({}, { sops: { age: { key_file: "age.key" } } });
  await encrypted(p, "default/secrets.env", "ONE=hunter1\nTWO=hunter2\nTHREE=hunter3\n", key);
  await new Direct(p).up();

  p.write(stack({ A: "db://app:${ONE}@db", C: "${TWO}" }));
  await encrypted(p, "default/secrets.env", "ONE=hunter4\nTWO=hunter5\nTHREE=hunter6\n", key);
  const output = await p.dockform("apply --skip-confirmation", { code: null });
  expect(output).toContain("db://app:********@db ******** token=******** (2 times)");
  expect(output).not.toContain("hunter");
});
