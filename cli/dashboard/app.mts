/** Ties the dashboard together. It is an ES module because ink is one. */
import { Box, type Key, render, useApp, useInput, useWindowSize } from "ink";
import { createElement, type ReactElement, useEffect, useReducer, useRef, useState } from "react";
import { DockformError, interrupted, messageOf } from "../../provider/basics.js";
import { type Action, act } from "./actions.js";
import { FIRST_SCREEN, positionIn, press, type Screen, visibleRows } from "./keys.js";
import { followLog } from "./log-tail.js";
import type { Monitor, Row } from "./monitor.js";
import { detailLines, lineOf, listLines, middleOf, pane } from "./panes.mjs";

const DETAILS = { width: 26, fromColumns: 100 };
const MENU_HINT = "↑↓ or type to choose   Enter runs it   Esc closes";
const HINT = "↑↓ move   Tab log   Ctrl+P actions   / filter   ? help   q quit";

export async function showDashboard(monitor: Monitor, manifest: string): Promise<void> {
  const actions: Promise<void>[] = [];
  const app = render(createElement(Dashboard, { monitor, manifest, actions }), {
    alternateScreen: true,
    interactive: true,
    exitOnCtrlC: false,
  });
  interrupted.addEventListener("abort", () => app.unmount());
  await app.waitUntilExit();
  // Leaving in the middle of a restart would leave the container stopped.
  await Promise.all(actions);
}

function Dashboard({
  monitor,
  manifest,
  actions,
}: {
  monitor: Monitor;
  manifest: string;
  actions: Promise<void>[];
}): ReactElement {
  const { exit } = useApp();
  const { columns, rows: lines } = useWindowSize();
  const [, redraw] = useReducer((count: number) => count + 1, 0);
  const [message, setMessage] = useState("");
  // Several keys may arrive between two redraws, and each must see what the one before it did.
  const screen = useRef(FIRST_SCREEN);
  useEffect(() => void monitor.on("change", redraw).on("message", setMessage), [monitor]);

  const allRows = monitor.rows;
  const rows = visibleRows(allRows, screen.current);
  const row = rows[positionIn(rows, screen.current)];
  const log = useLog(row);
  const height = Math.max(lines - 1, 4);
  const room = height - 3;

  useInput((input, key) => {
    for (const name of namesOf(input, key)) {
      const outcome = press(screen.current, name, { rows: allRows, pageSize: room, logLength: log.length });
      if (outcome === "quit") return exit();
      screen.current = outcome.screen;
      setMessage("");
      if (outcome.action) actions.push(carryOut(outcome.action, outcome.screen, monitor, setMessage));
    }
    redraw();
  });

  const { mode, filter } = screen.current;
  const detailsWidth = columns >= DETAILS.fromColumns && mode !== "log" ? DETAILS.width : 0;
  const listWidth = Math.min(Math.floor(columns * 0.33), 44);
  const middleWidth = columns - listWidth - detailsWidth;
  const footer = mode === "filter" ? `/${filter}` : mode === "menu" ? MENU_HINT : message || HINT;
  return createElement(
    Box,
    { flexDirection: "column", width: columns },
    createElement(
      Box,
      null,
      pane(filter ? `Containers with "${filter}"` : "Containers", listLines(rows, row, room), {
        width: listWidth,
        height,
        isActive: mode === "list",
      }),
      pane(...middleOf(screen.current, row, log, { room, width: middleWidth - 2 }), {
        width: middleWidth,
        height,
        isActive: mode !== "list" && mode !== "filter",
      }),
      detailsWidth > 0 &&
        pane("Details", detailLines(row, monitor.model.identifier, manifest), { width: detailsWidth, height }),
    ),
    lineOf([footer]),
  );
}

/** The daemon ends a log's stream when its container stops, so it is opened again for each run, and each connection. */
function useLog(row?: Row): string[] {
  const [log, setLog] = useState<string[]>([]);
  // Each poll makes new rows, for the same containers.
  useEffect(() => {
    setLog([]);
    return row && followLog(row, setLog);
  }, [row?.container?.id, row?.container?.state, row?.view.host]);
  return log;
}

async function carryOut(
  action: Action,
  { menu }: Screen,
  monitor: Monitor,
  say: (text: string) => void,
): Promise<void> {
  if (!menu) return;
  const { row, container } = menu;
  try {
    if (!row.view.host) throw new DockformError("other", "its host is down");
    say(`${action} ${container.name}…`);
    await act(row.view.host, action, container);
    await monitor.refresh(row.view);
    say(`${action} ${container.name}: done`);
  } catch (error) {
    say(`${action} ${container.name} failed: ${messageOf(error)}`);
  }
}

/** Text that is pasted or typed quickly arrives in one piece. */
function namesOf(input: string, key: Key): string[] {
  const named = {
    up: key.upArrow,
    down: key.downArrow,
    left: key.leftArrow,
    right: key.rightArrow,
    pageUp: key.pageUp,
    pageDown: key.pageDown,
    enter: key.return,
    escape: key.escape,
    tab: key.tab,
    backspace: key.backspace || key.delete,
  };
  const name = Object.entries(named).find(([, isPressed]) => isPressed)?.[0];
  if (name || key.ctrl) return [name ?? `ctrl+${input}`];
  const controls: Record<string, string> = { "\r": "enter", "\t": "tab", "\x03": "ctrl+c", "\x10": "ctrl+p" };
  return [...input].map((character) => controls[character] ?? character);
}
