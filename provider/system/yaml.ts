/** Parses YAML within limits. The library is loaded on first use, since most providers and plans of typed programs need none. */
import type { Alias, CST, Document, DocumentOptions, LineCounter, Node, SchemaOptions } from "yaml";
import { withoutCallStacks } from "./errors";
import { LIMITS, TooLarge } from "./limits";
import { shownPath } from "./text";

export const TOO_DEEP = `it nests deeper than ${LIMITS.yamlDepth} levels`;
export const TOO_MANY_VALUES = `it has more than ${LIMITS.yamlValues} values once its aliases are expanded`;
const VALUES = new Set([
  "scalar",
  "single-quoted-scalar",
  "double-quoted-scalar",
  "alias",
  "flow-map-start",
  "flow-seq-start",
]);
/** Each of these costs as much as a value, also where none follows it. */
const MARKS = new Set(["seq-item-ind", "explicit-key-ind", "map-value-ind", "comma", "tag"]);
const MOST_ERRORS = 100;

export function yamlLibrary(): typeof import("yaml") {
  return require("yaml") as typeof import("yaml");
}

/** The text's first two documents. A key may stand twice, since the library's check takes quadratic time. */
export function parseDocuments(
  text: string,
  options: DocumentOptions & SchemaOptions = {},
  lines?: LineCounter,
): [first: Document.Parsed, second?: Document.Parsed] {
  const { Composer } = yamlLibrary();
  // A damaged text has an error for each token, and their call stacks would fill the heap.
  return withoutCallStacks(() => {
    const [first, second] = new Composer({ ...options, uniqueKeys: false }).compose(tokensOf(text, lines), true);
    return [first as Document.Parsed, second];
  });
}

/** The same for a file whose scalars all stay text. */
export function parseYamlFile(text: string, path: string): ReturnType<typeof parseDocuments> {
  try {
    return parseDocuments(text, { schema: "failsafe" });
  } catch (error) {
    throw error instanceof TooLarge ? new TooLarge(`${shownPath(path)}: ${error.message}`) : error;
  }
}

/** What each alias stands for. The library would search the whole document for each. */
export function aliasTargets(document: Document): Map<Alias, Node | undefined> {
  const { isAlias, visit } = yamlLibrary();
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node | undefined>();
  visit(document, {
    Node(_, node) {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor) anchors.set(node.anchor, node);
    },
  });
  return targets;
}

/** Counts as it goes: a whole parse of very deep or very wide text would overflow the call stack, or the heap. */
function* tokensOf(text: string, lines?: LineCounter): Generator<CST.Token> {
  const { CST, Lexer, Parser } = yamlLibrary();
  const parser = new Parser(lines?.addNewLine);
  let [tokens, values, marks, errors] = [0, 0, 0, 0];
  lines?.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    const type = CST.tokenType(lexeme) ?? "";
    if (VALUES.has(type)) values++;
    if (MARKS.has(type)) marks++;
    if (Math.max(values, marks) > LIMITS.yamlValues) throw new TooLarge(TOO_MANY_VALUES);
    if (++tokens > LIMITS.yamlTokens)
      throw new TooLarge(`it has more than ${LIMITS.yamlTokens} words, marks and lines`);
    for (const token of parser.next(lexeme)) if (token.type !== "error" || ++errors <= MOST_ERRORS) yield token;
    if (parser.stack.length > 2 * LIMITS.yamlDepth) throw new TooLarge(TOO_DEEP);
  }
  yield* parser.end();
}
