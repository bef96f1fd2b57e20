import { stripVTControlCharacters } from "node:util";
import { print } from "./output";

/** Prints rows in columns. The first row is the heading. */
export function printTable(rows: string[][]): void {
  const widthOf = (cell = ""): number => stripVTControlCharacters(cell).length;
  const widths = rows[0]?.map((_, column) => Math.max(...rows.map((row) => widthOf(row[column])))) ?? [];
  for (const row of rows) {
    const cells = row.map((cell, column) => cell + " ".repeat((widths[column] ?? 0) - widthOf(cell)));
    print(cells.join("  ").trimEnd());
  }
}
