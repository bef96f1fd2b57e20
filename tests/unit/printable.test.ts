import { stripVTControlCharacters } from "node:util";
import fc from "fast-check";
import { expect, test } from "vitest";
import { printable, printableInColour, printableLines, printableMessage } from "../../provider/system/printable";
import { load } from "../rig/folder";

test.for([
  ["a\nNo changes.\r\n", "a\\nNo changes.\\r\\n"],
  ["\x1b[2J \x9b2J \b\x07\x7f\0", "\\u001b[2J \\u009b2J \\u0008\\u0007\\u007f\\u0000"],
  ["gpj.\u202eexe\u2028", "gpj.\\u202eexe\\u2028"],
  ["été\t日本語 שלום 👩‍💻 C:\\new", "été\t日本語 שלום 👩‍💻 C:\\new"],
])("%j is shown as %s", ([text, shown]) => expect(printable(text)).toBe(shown));

test("only a message's first line starts at the margin", () => {
  expect(printableMessage("failed\nNo changes.\n  | log\rdone")).toBe("failed\n  No changes.\n  | log\\rdone");
});

test("printed JSON keeps its values, and holds no control character but its line ends", () => {
  const unit = fc.oneof(fc.string({ unit: "binary", maxLength: 1 }), fc.constantFrom(..."\\\n\x1b\x7f\x9b\u202e"));
  fc.assert(
    fc.property(fc.array(fc.string({ unit })), (texts) => {
      const printed = printableLines(JSON.stringify(texts, null, 2));
      expect(JSON.parse(printed)).toEqual(texts);
      expect(printed).not.toMatch(/(?!\n)\p{Cc}/u);
    }),
    { seed: 22 },
  );
});

test.for([
  ["colours stay", "\x1b[1;31ma\x1b[38;5;8mb\x1b[48;2;1;2;3mc\x1b[m", "^[1;31ma^[38;5;8mb^[48;2;1;2;3mc^[m^[0m"],
  ["hidden text is shown", "\x1b[8ma\x1b[1;5mb", "ab"],
  ["other codes go", "\x1b[2J\x1b[1A\x1b]0;title\x07\x1bca", "a"],
  ["what is left of a code is escaped", "\x1b\x1b[2K[2J\r\b", "\\u001b[2J\\r\\u0008"],
])("in a log, %s", ([, line, shown]) => {
  expect(printableInColour(line, stripVTControlCharacters).replaceAll("\x1b", "^")).toBe(shown);
});

test("a manifest's key stays on its problem's line", () => {
  expect(() => load('identifier: t\ncontexts: { default: }\n"a\\nb\\e": 1')).toThrow("a\\nb\\u001b: unknown key");
});
