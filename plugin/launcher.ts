/**
 * Pulumi kills a plugin that is written in Node without a warning, also after a good run. So the work is done in a
 * second process, which sees its input close, and can still undo a move, end its programs and remove its files.
 */
import { spawn } from "node:child_process";

const { engines } = require("pulumi-dockform/package.json") as { engines: { node: string } };
const OLDEST_NODE = engines.node.replace(">=", "");

/** Pulumi's runner for plugins calls this, with the engine's address among the process's arguments. */
function launch(): void {
  if (process.versions.node.localeCompare(OLDEST_NODE, "en", { numeric: true }) < 0) {
    console.error(`The package dockform needs Node ${OLDEST_NODE} or later, but PATH has ${process.versions.node}.`);
    process.exit(1);
  }
  const server = spawn(process.execPath, [require.resolve("./main"), ...process.argv.slice(2)], {
    stdio: ["pipe", "inherit", "inherit"],
  });
  server.on("exit", (code) => process.exit(code ?? 1));
}

export = launch;
