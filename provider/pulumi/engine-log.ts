/**
 * Writes reports to the engine's log, which shows each in its resource's row. Pulumi gives a dynamic provider no API for
 * that, so this file calls the engine with the client that Pulumi's SDK uses itself.
 */
import { createRequire } from "node:module";
import { formatChange } from "../system/changes";
import { printableByPulumi } from "../system/printable";
import type { Report } from "../system/report";
import { enginePort } from "./engine-process";

const SEVERITY = { debug: 0, info: 1, warning: 2 };
const DEADLINE = 2000;
/** The engine joins the messages of one stream, as it does with what a program prints. Its own streams count from 1. */
const PLAN_STREAM = 2 ** 30;

interface LogRequest {
  setSeverity(severity: number): LogRequest;
  setMessage(message: string): LogRequest;
  setUrn(urn: string): LogRequest;
  setEphemeral(isEphemeral: boolean): LogRequest;
  setStreamid(stream: number): LogRequest;
}

interface Client {
  log(request: LogRequest, options: { deadline: number }, done: (error: unknown) => void): void;
}

export class EngineLog {
  private link?: { client: Client; newRequest(): LogRequest };
  private sending: Promise<void> = Promise.resolve();

  /** A plan's lines stay together below the table, where they read as one list. The engine reports failures itself. */
  readonly report = (report: Report): void => {
    const { urn } = report;
    if (report.type === "progress") this.send("info", report.line, { urn, isEphemeral: true });
    if (report.type === "ended") this.send("info", " ", { urn, isEphemeral: true });
    if (report.type === "output") this.send("debug", report.line, { urn });
    if (report.type === "message") {
      const text = report.text.replace(/^warning: /, "");
      this.send(text === report.text ? "info" : "warning", text, { urn });
    }
    if (report.type !== "plan") return;
    for (const change of report.changes) this.send("info", formatChange(change, report.width), { stream: PLAN_STREAM });
    for (const warning of report.warnings) this.send("warning", `${report.subject}: ${warning}`, { urn });
  };

  /** The engine may end this process as soon as a call is answered, so each call waits for this first. */
  readonly flush = (): Promise<void> => this.sending;

  private send(severity: keyof typeof SEVERITY, given: string, { urn = "", isEphemeral = false, stream = 0 }): void {
    const text = printableByPulumi(given);
    const deliver = (): Promise<void> =>
      new Promise((resolve, reject) => {
        const { client, newRequest } = this.connect();
        const request = newRequest()
          .setSeverity(SEVERITY[severity])
          .setMessage(stream ? `${text}\n` : text)
          .setStreamid(stream)
          .setUrn(urn)
          .setEphemeral(isEphemeral);
        client.log(request, { deadline: Date.now() + DEADLINE }, (error) => (error ? reject(error) : resolve()));
      });
    const print = (): void => {
      if (!isEphemeral && severity !== "debug") console.log(severity === "warning" ? `warning: ${text}` : text);
    };
    this.sending = this.sending.then(deliver).catch(print);
  }

  private connect(): NonNullable<EngineLog["link"]> {
    if (this.link) return this.link;
    // The main module has its own copy of Pulumi's SDK, and has loaded most of these already.
    const fromSdk = createRequire(createRequire(require.main?.filename ?? __filename).resolve("@pulumi/pulumi"));
    const { EngineClient } = fromSdk("./proto/engine_grpc_pb");
    const { LogRequest } = fromSdk("./proto/engine_pb");
    const client: Client = new EngineClient(
      `127.0.0.1:${enginePort()}`,
      fromSdk("@grpc/grpc-js").credentials.createInsecure(),
    );
    this.link = { client, newRequest: () => new LogRequest() };
    return this.link;
  }
}
