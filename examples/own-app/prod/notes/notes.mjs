import { DatabaseSync } from "node:sqlite";

const database = new DatabaseSync("/data/notes.db", { timeout: 5000 });
database.exec("create table if not exists notes (text text not null)");

export const addNote = (text) => database.prepare("insert into notes values (?)").run(text);
export const allNotes = () => database.prepare("select text from notes order by rowid").all();
