// A task: it adds each line of its input as a note.
import { text } from "node:stream/consumers";
import { addNote } from "./notes.mjs";

const lines = (await text(process.stdin)).split("\n").filter(Boolean);
for (const line of lines) addNote(line);
console.log(`Added: ${lines.length}`);
