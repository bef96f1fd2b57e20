/** Turns the table of layers in docs/architecture.md into the linter's rules for the imports of `provider/`. */
import { readFileSync } from "node:fs";

const NOT_BELOW = "Imports go down the table in docs/architecture.md. A new folder needs a row there: npm run generate";

function refusing(includes: string[], group: string[]): object {
  const patterns = [{ group, message: NOT_BELOW }];
  return { includes, linter: { rules: { style: { noRestrictedImports: { level: "error", options: { patterns } } } } } };
}

/** A later rule replaces an earlier one, so a folder without a row keeps the first, and may import nothing. */
export function layerRules(): string {
  const rows = readFileSync("docs/architecture.md", "utf8").matchAll(/^\| `provider\/([\w-]+)\/` /gm);
  const folders = [...rows].map(([, folder]) => folder as string);
  const overrides = folders.flatMap((folder, position) => {
    const pulumi = folder === "pulumi" ? [] : ["@pulumi/**"];
    const allBut = (up: string): string[] => [
      `${up}**`,
      ...folders.slice(position + 1).map((below) => `!${up}${below}/**`),
      ...pulumi,
    ];
    return [refusing([`provider/${folder}/*`], allBut("../")), refusing([`provider/${folder}/*/*`], allBut("../../"))];
  });
  const entryPoints = refusing(
    ["provider/*"],
    ["../**", "./**", ...folders.map((folder) => `!./${folder}/**`), "@pulumi/**"],
  );
  return JSON.stringify({ overrides: [refusing(["provider/**"], ["**"]), entryPoints, ...overrides] });
}
