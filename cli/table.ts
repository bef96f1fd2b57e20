import { printable } from "../provider/basics";
import { print, withoutPaint } from "./output";

/** Prints rows in columns. The first row is the heading. */
export function printTable(given: string[][]): void {
  const rows = given.map((row) => row.map(printable));
  const widthOf = (cell = ""): number => withoutPaint(cell).length;
  const widths = rows[0]?.map((_, column) => Math.max(...rows.map((row) => widthOf(row[column])))) ?? [];
  for (const row of rows) {
    const cells = row.map((cell, column) => cell + " ".repeat((widths[column] ?? 0) - widthOf(cell)));
    print(cells.join("  ").trimEnd());
  }
}
