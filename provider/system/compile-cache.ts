/** An entry point imports this first, so that Node keeps the compiled code of all that follows for the next start. */
import { enableCompileCache } from "node:module";

enableCompileCache();
