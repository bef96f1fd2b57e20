import * as pulumi from "@pulumi/pulumi";
import { expect, test } from "vitest";
import { withoutSecretMarks, withSecretMarksOf } from "../../provider/pulumi/secret-marks";

const secret = (value) => ({ [pulumi.runtime.specialSigKey]: pulumi.runtime.specialSecretSig, value });

test("marks come off at every depth", () => {
  const given = { a: secret({ b: secret(1) }), list: [secret("x"), null], plain: "y" };
  expect(withoutSecretMarks(given)).toEqual({ a: { b: 1 }, list: ["x", null], plain: "y" });
});

test("an answer's value is a secret where the given one holds any, and maps are followed key by key", () => {
  const given = { whole: secret({ a: 1 }), map: { a: secret(1), b: 2 }, list: [1, secret(2)], gone: secret(1) };
  const answer = { whole: { a: 5 }, map: { a: 5, b: 6, c: 7 }, list: [5], added: 8 };
  expect(withSecretMarksOf(given, answer)).toEqual({
    whole: secret({ a: 5 }),
    map: { a: secret(5), b: 6, c: 7 },
    list: secret([5]),
    added: 8,
  });
});
