const GO_ESCAPES: Record<string, string> = { "\u0007": "\\a", "\v": "\\v", "\u007f": "\\x7f" };

/** The ways in which programs print a value. None is empty, and none has a blank at an end. */
export function printedFormsOf(value: string): Set<string> {
  const forms = [
    value,
    // A log has each line by itself.
    ...value.split("\n"),
    asInJson(value),
    asInJson(asInJson(value)),
    asInGo(value),
    encodeURIComponent(value.toWellFormed()),
    // Compose doubles each dollar sign.
    value.split("$").join("$$"),
    // A shell's trace quotes each apostrophe in one of two ways, and its echo joins the words.
    value.replaceAll("'", `'\\''`),
    value.replace(/'+/g, `'"$&"'`).replace(/'$/, ""),
    value.replace(/[ \t\n]+/g, " "),
  ];
  return new Set(forms.map((form) => form.trim()).filter(Boolean));
}

function asInJson(text: string): string {
  return JSON.stringify(text).slice(1, -1);
}

/** The daemon and Compose quote like this. It differs from JSON in some control characters. */
function asInGo(text: string): string {
  return text.replace(
    /["\\]|(?=\p{ASCII})\p{Cc}/gu,
    (found) => GO_ESCAPES[found] ?? asInJson(found).replace("\\u00", "\\x"),
  );
}
