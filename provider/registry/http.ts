/** Sends HTTP requests with certificates and connections of the caller's choice, which `fetch` cannot. */

import { once } from "node:events";
import { type IncomingMessage, request as plainRequest, type RequestOptions } from "node:http";
import { request as secureRequest } from "node:https";
import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import { buffer } from "node:stream/consumers";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import { VERSION } from "../system/version";

const MOST_REDIRECTS = 5;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface Request {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
  signal?: AbortSignal;
}

export interface Answer {
  /** After redirects. */
  url: URL;
  status: number;
  statusText: string;
  ok: boolean;
  header(name: string): string | undefined;
  body: string;
}

export type TlsSettings = Pick<ConnectionOptions, "ca" | "cert" | "key" | "rejectUnauthorized">;

export type Connect = (host: string, port: number, signal?: AbortSignal) => Promise<Duplex>;

export interface Transport {
  tls?: TlsSettings;
  /** Without it, Node connects from this machine. */
  connect?: Connect;
}

export async function send(url: URL, request: Request, transport: Transport, redirects = 0): Promise<Answer> {
  const { body, ...options } = request;
  const start = url.protocol === "https:" ? secureRequest : plainRequest;
  // Some registries refuse a request without the name of its program.
  options.headers = { "user-agent": `pulumi-dockform/${VERSION}`, ...options.headers };
  const outgoing = start(url, {
    ...options,
    ...transport.tls,
    ...(await ownConnection(url, transport, request.signal)),
  });
  const [incoming] = (await once(outgoing.on("error", () => undefined).end(body), "response")) as [IncomingMessage];
  const { statusCode: status = 0, statusMessage: statusText = "", headers } = incoming;
  const text = (await buffer(incoming)).toString();

  if (REDIRECTS.includes(status) && headers.location && redirects < MOST_REDIRECTS) {
    const next = new URL(headers.location, url);
    // A login is for the address that asked for it.
    const { authorization: _login, ...others } = request.headers ?? {};
    const again = next.origin === url.origin ? request : { ...request, headers: others, body: undefined };
    return send(next, again, transport, redirects + 1);
  }
  const header = (name: string): string | undefined => headers[name]?.toString();
  return { url, status, statusText, ok: status >= 200 && status < 300, header, body: text };
}

async function ownConnection(url: URL, { tls, connect }: Transport, signal?: AbortSignal): Promise<RequestOptions> {
  if (!connect) return {};
  const [host, isSecure] = [hostOf(url), url.protocol === "https:"];
  const defaultPort = isSecure ? 443 : 80;
  const socket = await connect(host, Number(url.port) || defaultPort, signal);
  const secured = (): Duplex =>
    connectTls({ ...tls, socket, host, servername: isIP(host) ? undefined : host })
      .on("error", () => undefined)
      .on("close", () => socket.destroy());
  return { defaultPort, createConnection: () => (isSecure ? secured() : socket) };
}

/** Without the brackets of an IPv6 address. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}
