import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { sha256 } from "../../provider/system/digest";

/** The modules of a process that has hidden these values, and no others. */
async function hiding(...values) {
  vi.resetModules();
  const masking = await import("../../provider/system/masking");
  values.forEach(masking.hide);
  return { ...masking, ...(await import("../../provider/system/errors")) };
}

const noise = (length, seed = 0) =>
  Array.from({ length: Math.ceil(length / 64) }, (_, at) => sha256(`${seed} ${at}`))
    .join("")
    .slice(0, length);

test("any value is masked in each of its forms, whatever its length and its characters", async () => {
  const unit = fc.oneof(fc.constantFrom(..."\\$\"'\n\r\t ^.*+?()[]{}|%\ud800"), fc.string({ unit: "binary" }));
  const value = fc
    .tuple(fc.string({ unit, maxLength: 12 }), fc.constantFrom(4, 100, 128, 129, 32_000, 70_000), fc.nat())
    .map(([odd, length, seed]) => `a${noise(length, seed)}${odd}${noise(4, seed)}`);
  const forms = [
    (text) => text,
    (text) => JSON.stringify(text).slice(1, -1),
    (text) => encodeURIComponent(text.toWellFormed()),
    (text) => text.replaceAll("$", () => "$$"),
  ];
  await fc.assert(
    fc.asyncProperty(fc.array(value, { minLength: 1, maxLength: 3 }), async (values) => {
      const { mask } = await hiding(...values);
      for (const each of values)
        for (const form of forms) expect(mask(`«${form(each)}» «${form(each)}»`)).toBe("«********» «********»");
    }),
    { seed: 22, numRuns: 60 },
  );
});

test("any 31 characters or more of a long value are masked, wherever a program has cut it", async () => {
  const value = noise(40_000);
  const { mask } = await hiding(value);
  fc.assert(
    fc.property(fc.nat(39_000), fc.integer({ min: 31, max: 1000 }), (start, length) => {
      expect(mask(`<${value.slice(start, start + length)}>`)).toBe("<********>");
    }),
    { seed: 22 },
  );
});

test.for([
  ["values that overlap", ["abcdef", "defghi"], "<abcdefghi>", "<********>"],
  ["a value inside another", ["word", "password1"], "password1, word", "********, ********"],
  ["the lines of a value", ["first\n  second"], "| second\n| first", "| ********\n| ********"],
  ["a shell's trace", ["it's a 'b"], `+ 'it'"'"'s a '"'"'b' 'it'\\''s a '\\''b'`, "+ '********' '********'"],
  ["a trace of one that ends in an apostrophe", ["a'bcd'"], `+ 'a'"'"'bcd'"'"`, "+ '********"],
  ["a shell's echo", ["one\ttwo  three"], "one two three", "********"],
  ["the daemon's quotes", ['a\t"b\x1b\x07é'], 'exec: "a\\t\\"b\\x1b\\aé"', 'exec: "********"'],
  ["a short value", ["17"], "17 of 1700, v17", "******** of 1700, v17"],
  ["an empty value", ["", " "], "a b", "a b"],
  ["a colour code inside a value", ["hunter2"], "hun\x1b[31mter2\x1b[0m!", "********!"],
  ["a code that would swallow a value's start", ["hunter2"], "\x1b[hunter2", "\x1b[********"],
  ["a short value among a code's numbers", ["1"], "\x1b[1;32mok 1", "ok ********"],
  ["a value that holds a code", ["a\x1b[1mbcd"], "a\x1b[1mbcd!", "********!"],
])("%s", async ([, values, text, masked]) => expect((await hiding(...values)).maskOutput(text)).toBe(masked));

test("a failure while masking shows nothing", async () => {
  const { mask } = await hiding("hunter2", "swordfish");
  const failing = (value) => {
    throw new Error(`cannot cover ${value}`);
  };
  expect(mask("hunter2 and swordfish", failing)).toBe("********");
});

test("a name keeps the words that the project spells out, here and in another process", async () => {
  const first = await hiding("postgres", "v1.4-hush", "gres");
  first.noteWritten("image: postgres:${TAG}\nvolumes: [/var/lib/postgresql]");
  const second = await hiding();
  second.importMasking(first.exportMasking());
  for (const { mask, maskName } of [first, second]) {
    expect(["postgres:v1.4-hush", "/var/lib/postgresql", "a/gres"].map((name) => maskName(name))).toEqual([
      "postgres:********",
      "/var/lib/postgresql",
      "a/********",
    ]);
    expect(mask('role "postgres"')).toBe('role "********"');
  }
});

test("an error is masked where its words are not ours, and can still be told by them", async () => {
  const { about, messageOf, says } = await hiding("postgres", "space");
  const fromDaemon = new Error("(HTTP code 500) server error - no space left for postgres ");
  expect(messageOf(about("starting postgres", fromDaemon))).toBe("starting postgres: no ******** left for ********");
  expect(says(fromDaemon, /no space left/)).toBe(true);
});
