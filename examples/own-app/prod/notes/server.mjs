import { createServer } from "node:http";
import { allNotes } from "./notes.mjs";

const TITLE = "Notes";

const server = createServer((_request, response) => {
  const lines = [TITLE, ...allNotes().map(({ text }) => `- ${text}`)];
  response.writeHead(200, { "content-type": "text/plain; charset=utf-8" }).end(`${lines.join("\n")}\n`);
});
server.listen(8080);
process.on("SIGTERM", () => server.close());
