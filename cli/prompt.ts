import { createInterface } from "node:readline/promises";
import { inputError, interrupt, interrupted } from "../provider/basics";

/** Whether the user types exactly `answer`. */
export async function confirm(question: string, answer: string): Promise<boolean> {
  if (!process.stdin.isTTY) {
    throw inputError("there is no terminal to confirm this on. Pass --skip-confirmation to go on without asking.");
  }
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  terminal.on("SIGINT", interrupt);
  try {
    return (await terminal.question(question, { signal: interrupted })).trim() === answer;
  } catch {
    // Ctrl-D is a no.
    interrupted.throwIfAborted();
    return false;
  } finally {
    terminal.close();
  }
}
