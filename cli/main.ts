#!/usr/bin/env node
import { enableCompileCache } from "node:module";

enableCompileCache();
// Loaded after the cache is on, so that it is cached too.
const { run } = require("./program") as typeof import("./program");

void run(process.argv.slice(2)).then((code) => {
  // Pulumi's servers and open connections may linger; only the output has to drain.
  process.stderr.write("", () => process.stdout.write("", () => process.exit(code)));
});
