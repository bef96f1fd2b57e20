/** `${NAME}` and `${NAME:-default}`, or either with a doubled `$` to mean the text itself. */
const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)(?::-((?:[^${}\n]|\$(?!\{)|\$\{[^{}\n]*\})*))?\}/g;
// Unicode keeps these two for a program's own use, so no manifest holds them.
const [MARK, FILLER] = ["\uFDD0", "\uFDD1"];
const PLACEHOLDER = new RegExp(`${MARK}([\uE000-\uEFFF]{2})${FILLER}*`, "g");

/**
 * Expands variables after the YAML is parsed, so that a value stays one value and comments are not expanded. The text
 * is parsed with a placeholder of the same length for each reference, since `[${A}]` is no valid YAML.
 */
export class Variables {
  readonly masked: string;
  private readonly references: string[] = [];

  constructor(
    text: string,
    private readonly environment: Record<string, string | undefined>,
  ) {
    this.masked = text.replace(REFERENCE, (reference) => {
      const index = this.references.push(reference) - 1;
      return (MARK + String.fromCharCode(0xe000 + (index >> 12), 0xe000 + (index & 0xfff))).padEnd(
        reference.length,
        FILLER,
      );
    });
  }

  /** Puts the references back as they were written. */
  unmask(masked: string): string {
    return this.replace(masked, (reference) => reference);
  }

  /** `protect` prepares a variable's value for what reads the result. */
  expand(
    masked: string,
    protect: (value: string, name: string) => string = (value) => value,
  ): { text: string; unset: string[] } {
    const unset: string[] = [];
    const resolve = (text: string): string =>
      text.replace(REFERENCE, (reference: string, escaped: string, name: string, fallback?: string) => {
        if (escaped) return reference.slice(1);
        const value = this.environment[name];
        if (!value && fallback !== undefined) return resolve(fallback);
        if (value === undefined) unset.push(name);
        return protect(value ?? "", name);
      });
    return { text: this.replace(masked, resolve), unset };
  }

  private replace(masked: string, by: (reference: string) => string): string {
    return masked.replace(PLACEHOLDER, (_, digits: string) => {
      const index = ((digits.charCodeAt(0) - 0xe000) << 12) + digits.charCodeAt(1) - 0xe000;
      return by(this.references[index] ?? "");
    });
  }
}
