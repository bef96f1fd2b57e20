import { onTestFinished } from "vitest";
import { findProgram } from "../../provider/system/programs";
import type { Project } from "./project";
import { until } from "./servers";

export const NEEDS_TMUX = !findProgram("tmux") && "tmux is not installed";

/** Runs a command line in a real pseudo-terminal. Its end shows as "exit=N". */
export async function inTerminal(project: Project, command: string, env = {}, [columns, rows] = [160, 80]) {
  const tmux = (...args: string[]) =>
    project.run("tmux", ["-u", "-S", `${project.home}/tmux${project.suffix}-${id}`, ...args], {
      env: { NO_COLOR: undefined, ...env },
    });
  const id = ++terminals;
  await tmux(
    "-f",
    "/dev/null",
    "new-session",
    "-d",
    `-x${columns}`,
    `-y${rows}`,
    "sh",
    "-c",
    `trap : INT; ${command}; echo "exit=$?"; exec sleep 600`,
  );
  onTestFinished(async () => void (await tmux("kill-server")));
  const screen = (...flags: string[]) => tmux("capture-pane", "-p", "-J", ...flags);
  return {
    screen,
    resize: (x: number, y: number) => tmux("resize-window", `-x${x}`, `-y${y}`),
    press: (...keys: string[]) => tmux("send-keys", ...keys),
    async shows(text: string | RegExp) {
      await until(async () => (await screen()).split(text).length > 1).catch(async () => {
        throw new Error(`the terminal never showed ${text}:\n${await screen()}`);
      });
      return screen();
    },
  };
}

let terminals = 0;
