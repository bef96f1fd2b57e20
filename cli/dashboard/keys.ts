/** What each key does to the dashboard. It is pure. The keys are the Go CLI's. */
import type { Container } from "../../provider/command";
import { type Action, actionsFor } from "./actions";
import type { Row } from "./monitor";

export interface Screen {
  mode: "list" | "log" | "filter" | "menu" | "confirm" | "help";
  /** The key of the selected row, and its position, which counts once that row has gone. */
  selected: { key?: string; position: number };
  filter: string;
  /** How many lines the log is scrolled back. */
  scrolled: number;
  /** The menu acts on the container that it was opened for, whatever the list does meanwhile. */
  menu?: { row: Row; container: Container; position: number; typed: string };
}

/** What the panes have to show. */
export interface Content {
  rows: Row[];
  pageSize: number;
  logLength: number;
}

export type Outcome = { screen: Screen; action?: Action } | "quit";

export const FIRST_SCREEN: Screen = { mode: "list", selected: { position: 0 }, filter: "", scrolled: 0 };

export const HELP = [
  "↑ k  ↓ j    move, or scroll",
  "← h  → l    a page, as PgUp PgDn",
  "/           filter; Esc clears it",
  "Tab, Enter  to the log and back",
  "Ctrl+P      start, stop and more",
  "?           this help",
  "q, Ctrl+C   quit",
];

/** A host that is down stays in sight, since the rows that are missing may be its. */
export function visibleRows(rows: Row[], { filter }: Screen): Row[] {
  return rows.filter(
    ({ key, container, view }) =>
      view.error || `${key} ${container?.image ?? ""}`.toLowerCase().includes(filter.toLowerCase()),
  );
}

export function positionIn(rows: Row[], { selected }: Screen): number {
  const found = rows.findIndex(({ key }) => key === selected.key);
  return found >= 0 ? found : clamp(selected.position, rows.length - 1);
}

/** `key` is a character, or a name such as `up` or `ctrl+p`. */
export function press(screen: Screen, key: string, content: Content): Outcome {
  const to = (changes: Partial<Screen>, action?: Action): Outcome => ({ screen: { ...screen, ...changes }, action });
  const { mode, filter, menu } = screen;
  const rows = visibleRows(content.rows, screen);
  const row = rows[positionIn(rows, screen)];
  if (key === "ctrl+c") return "quit";
  if (mode === "confirm") return to({ mode: "list" }, key === "y" ? "remove" : undefined);
  if (mode === "filter") {
    if (key === "escape") return to({ mode: "list", filter: "" });
    if (key === "enter") return to({ mode: "list", selected: { key: row?.key, position: 0 } });
    return to({ filter: typed(filter, key), scrolled: 0 });
  }
  if (key === "q") return "quit";
  if (mode === "help") return to({ mode: "list" });
  const steps = stepsOf(key, content.pageSize);
  if (mode === "menu" && menu) {
    const actions = menuEntries(menu);
    if (steps === 0 && typed(menu.typed, key) !== menu.typed)
      return to({ menu: { ...menu, typed: typed(menu.typed, key), position: 0 } });
    const action = actions[menu.position];
    if (key === "enter") return action === "remove" ? to({ mode: "confirm" }) : to({ mode: "list" }, action);
    return key === "escape"
      ? to({ mode: "list" })
      : to({ menu: { ...menu, position: clamp(menu.position + steps, actions.length - 1) } });
  }

  if (key === "?" || key === "/") return to({ mode: key === "?" ? "help" : "filter" });
  if (key === "tab" || key === "enter") return to({ mode: mode === "log" && key === "tab" ? "list" : "log" });
  if (key === "escape") return to(mode === "log" ? { mode: "list", scrolled: 0 } : { filter: "" });
  if (key === "ctrl+p" && row?.container)
    return to({ mode: "menu", menu: { row, container: row.container, position: 0, typed: "" } });
  if (mode === "log") return to({ scrolled: clamp(screen.scrolled - steps, content.logLength - 1) });
  const position = clamp(positionIn(rows, screen) + steps, rows.length - 1);
  return to({ selected: { key: rows[position]?.key, position }, scrolled: 0 });
}

/** Typing narrows the menu, so that Enter never runs another action than the one that was typed. */
export function menuEntries({ container, typed }: NonNullable<Screen["menu"]>): Action[] {
  return actionsFor(container).filter((action) => action.startsWith(typed.toLowerCase()));
}

function typed(text: string, key: string): string {
  return key === "backspace" ? text.slice(0, -1) : key.length === 1 ? text + key : text;
}

function stepsOf(key: string, pageSize: number): number {
  if (["up", "k"].includes(key)) return -1;
  if (["down", "j"].includes(key)) return 1;
  if (["left", "h", "pageUp"].includes(key)) return -pageSize;
  return ["right", "l", "pageDown"].includes(key) ? pageSize : 0;
}

function clamp(value: number, most: number): number {
  return Math.max(Math.min(value, most), 0);
}
