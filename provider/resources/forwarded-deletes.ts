/**
 * Brings all the deletes of an engine's run to one process. After an upgrade of the plugin, or a rewrite of the program
 * in another language, the engine asks a second provider to delete what the earlier one had made. That one does not
 * know what the program declares now, and would wait for the lock that the first one holds.
 */
import { connect, createServer, type Socket } from "node:net";
import { createInterface } from "node:readline";
import { digestOf } from "../system/digest";
import { DockformError, messageOf } from "../system/errors";
import { scratchPath, socketOfAnotherProcess } from "../system/scratch";
import type { KindName, Properties } from "./stored";

/** The processes on both sides may be of different releases, so this and the answer only ever gain fields. */
export interface Delete {
  kind: KindName;
  outputs: Properties;
}

interface Answer {
  error?: string;
}

export class ForwardedDeletes {
  private readonly socketName: string;
  /** Settles once. It is the socket of the process that deletes, unless this one does. */
  private other?: Promise<string | undefined>;

  constructor(
    enginePort: string,
    private readonly deleteHere: (call: Delete) => Promise<void>,
  ) {
    this.socketName = `deletes-${digestOf([enginePort, process.cwd()]).slice(0, 12)}`;
  }

  /** For the process that checks the program's resources. */
  receiveHere(): void {
    this.other ??= Promise.resolve(this.listen());
  }

  async delete(call: Delete): Promise<void> {
    this.other ??= socketOfAnotherProcess(this.socketName).then((found) => found ?? this.listen());
    const other = await this.other;
    if (!other) return this.deleteHere(call);
    const socket = connect(other);
    socket.write(`${JSON.stringify(call)}\n`);
    const { error } = (await readMessage<Answer>(socket)) ?? { error: "the process that deletes has ended" };
    if (error !== undefined) throw new DockformError("other", error);
  }

  private listen(): undefined {
    const server = createServer(async (socket) => {
      const call = await readMessage<Delete>(socket);
      if (!call) return;
      const answer: Answer = await this.deleteHere(call).then(
        () => ({}),
        (error: unknown) => ({ error: messageOf(error) }),
      );
      socket.end(`${JSON.stringify(answer)}\n`);
    });
    server.listen(scratchPath(this.socketName)).unref();
  }
}

/** Missing if the other side hangs up first. */
function readMessage<Message>(socket: Socket): Promise<Message | undefined> {
  return new Promise((resolve) => {
    createInterface({ input: socket })
      .once("line", (line) => resolve(JSON.parse(line) as Message))
      .on("error", () => resolve(undefined))
      .on("close", () => resolve(undefined));
    socket.on("error", () => undefined);
  });
}
