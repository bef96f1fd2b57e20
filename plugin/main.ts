import { enableCompileCache } from "node:module";

enableCompileCache();
// Loaded after the cache is on, so that it is cached too.
const { serve } = require("./server") as typeof import("./server");

// The launcher holds the other end. The provider cleans up on this signal, and without one there is nothing to clean.
process.stdin.on("close", () => process.kill(process.pid, "SIGTERM")).resume();
void serve(process.argv.slice(2));
