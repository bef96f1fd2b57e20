/** The engine gives a provider its address as an argument. */
import { connect } from "node:net";
import { codeOf } from "../system/errors";

export const ENGINE_ADDRESS = /^127\.0\.0\.1:(\d+)$/;

export function enginePort(): string | undefined {
  return process.argv.map((argument) => ENGINE_ADDRESS.exec(argument)?.[1]).findLast(Boolean);
}

/** An engine that is killed leaves its providers running for good. */
export function watchEngine(onGone: () => void): void {
  const port = enginePort();
  const knock = (): void => {
    const socket = connect(Number(port), "127.0.0.1", () => socket.destroy());
    socket.on("error", (error) => codeOf(error) === "ECONNREFUSED" && onGone());
  };
  if (port) setInterval(knock, 250).unref();
}
