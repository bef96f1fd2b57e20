/** The dashboard's three columns, as lines of text. */
import { Box, Text, type TextProps } from "ink";
import { createElement, type ReactElement } from "react";
import { maskName, printable, VERSION } from "../../provider/basics.js";
import { type Container, isAnonymous, isOurs } from "../../provider/command.js";
import { HELP, menuEntries, type Screen } from "./keys.js";
import type { Row } from "./monitor.js";

export type Line = [text: string, style?: TextProps];

export function pane(
  title: string,
  lines: Line[],
  { width, height, isActive = false }: { width: number; height: number; isActive?: boolean },
): ReactElement {
  const all: Line[] = [[title, { bold: true }], ...lines.slice(0, Math.max(height - 3, 0))];
  const frame = {
    width,
    height,
    flexShrink: 0,
    flexDirection: "column",
    borderStyle: "round",
    borderColor: isActive ? "cyan" : "gray",
  } as const;
  return createElement(Box, frame, ...all.map(lineOf));
}

export function lineOf([text, style]: Line): ReactElement {
  // A tab would push the frame out of line.
  return createElement(Text, { wrap: "truncate-end", ...style }, printable(text).replaceAll("\t", " ") || " ");
}

/** The part of the list that keeps the selected row in sight. */
export function listLines(rows: Row[], selected: Row | undefined, room: number): Line[] {
  const lines = [...Map.groupBy(rows, ({ group }) => group)].flatMap(([group, members]) => [
    { line: [group, { bold: true }] as Line, row: undefined },
    ...members.map((row) => ({ line: rowLine(row, row === selected), row })),
  ]);
  const position = lines.findIndex(({ row }) => row === selected);
  const first = Math.max(Math.min(position - (room >> 1), lines.length - room), 0);
  return lines.slice(first).map(({ line }) => line);
}

function rowLine({ container, view }: Row, isSelected: boolean): Line {
  const cursor = isSelected ? ">" : " ";
  if (!container) {
    const state = view.error ? "DOWN" : view.host ? "no containers" : "connecting";
    return [`${cursor} ${state}`, { color: view.error ? "red" : "gray", inverse: isSelected }];
  }
  const { name, project, state, health } = container;
  const shortName = name.startsWith(`${project}-`) ? name.slice(`${project}-`.length) : name;
  return [
    `${cursor} ● ${shortName}  ${state === "running" ? (health ?? state) : state}`,
    { color: colourOf(container), inverse: isSelected },
  ];
}

function colourOf({ state, health, exitCode }: Container): string {
  if (state === "running") return health === "unhealthy" ? "red" : health === "starting" ? "yellow" : "green";
  return state === "paused" ? "yellow" : exitCode === 0 ? "gray" : "red";
}

/** The log, unless a menu, a question or the help stands in its place. */
export function middleOf(
  { mode, menu, scrolled }: Screen,
  row: Row | undefined,
  log: string[],
  { room, width }: { room: number; width: number },
): [title: string, lines: Line[]] {
  if (mode === "help") return ["Keys", HELP.map((text) => [text])];
  if (mode === "confirm" && menu) {
    return [
      `Remove ${menu.container.name}?`,
      [
        ["Its volumes stay."],
        ["The next apply creates it again."],
        [""],
        ["y removes it. Any other key keeps it.", { color: "red" }],
      ],
    ];
  }
  if (mode === "menu" && menu) {
    const entry = (action: string, index: number): Line => [
      `${index === menu.position ? ">" : " "} ${action}`,
      { inverse: index === menu.position },
    ];
    return [`${menu.container.name}: ${menu.typed}`, menuEntries(menu).map(entry)];
  }
  const wrapped = (text: string): string[] => text.match(new RegExp(`.{1,${Math.max(width, 1)}}`, "gu")) ?? [""];
  if (row?.view.error)
    return [`${row.group} is down`, wrapped(printable(row.view.error)).map((text) => [text, { color: "red" }])];
  const end = Math.max(log.length - scrolled, 0);
  const title = `Log of ${row?.container?.name ?? "nothing"}${scrolled > 0 ? `, ${scrolled} lines back` : ""}`;
  return [
    title,
    log
      .slice(Math.max(end - room, 0), end)
      .flatMap(wrapped)
      .slice(-room)
      .map((text) => [text]),
  ];
}

export function detailLines(row: Row | undefined, identifier: string, manifest: string): Line[] {
  const { context, host, inventory } = row?.view ?? {};
  const { container } = row ?? {};
  const names = (kind: "volumes" | "networks"): string[] =>
    [...(inventory?.[kind].values() ?? [])].filter((each) => isOurs(each, identifier)).map(({ name }) => name);
  const sections: Record<string, (string | undefined)[]> = {
    Image: [container && maskName(container.image)],
    Status: [container && (container.uptime ? `up ${container.uptime}` : `exit code ${container.exitCode ?? "none"}`)],
    Ports: [...new Set(container?.ports.map(({ published, target }) => `${published}->${target}`))],
    Host: [context?.name, context?.connection.host, host && `Docker ${host.daemon.version}`],
    Project: [identifier, manifest, `dockform ${VERSION}`],
    Volumes: [...new Set([...names("volumes"), ...(container?.volumes.filter((name) => !isAnonymous(name)) ?? [])])],
    Networks: names("networks"),
  };
  return Object.entries(sections).flatMap(([title, values]): Line[] => {
    const known = values.filter((value) => value !== undefined);
    return known.length > 0 ? [[title, { dimColor: true }], ...known.map((value): Line => [` ${value}`])] : [];
  });
}
