/** Answers a registry's demand for a login, with what `docker login` stored. */
import type { Login } from "../docker/logins";
import { DockformError } from "../system/errors";
import { hide } from "../system/masking";
import type { Answer, Request } from "./http";

export type Send = (url: URL, request: Request) => Promise<Answer>;

/** Returns the value for the header `Authorization`, or nothing if the demand cannot be met. */
export async function authorize(
  refusal: Answer,
  repository: string,
  login: Login | undefined,
  send: Send,
): Promise<string | undefined> {
  const demand = refusal.header("www-authenticate") ?? "";
  const basic = login?.password
    ? `Basic ${Buffer.from(`${login.username}:${login.password}`).toString("base64")}`
    : undefined;
  if (!/^bearer /i.test(demand)) return basic;

  const { realm = "", service = "" } = Object.fromEntries(
    [...demand.matchAll(/(\w+)="([^"]*)"/g)].map(([, key, value]) => [key, value]),
  );
  const url = URL.parse(realm);
  if (!url || (url.protocol !== "https:" && refusal.url.protocol === "https:")) {
    throw new DockformError("tool", "the registry asks for a login at an address without TLS");
  }
  const query = { service, scope: `repository:${repository}:pull` };
  const answer = login?.identitytoken
    ? await send(url, {
        method: "POST",
        headers: { "content-type": "application/x-www-form-urlencoded" },
        body: new URLSearchParams({
          ...query,
          grant_type: "refresh_token",
          refresh_token: login.identitytoken,
          client_id: "dockform",
        }).toString(),
      })
    : await send(withQuery(url, query), { headers: basic ? { authorization: basic } : {} });
  if (!answer.ok) return undefined;
  const { token, access_token: accessToken } = JSON.parse(answer.body) as { token?: string; access_token?: string };
  hide(token ?? accessToken ?? "");
  return `Bearer ${token ?? accessToken}`;
}

function withQuery(url: URL, query: Record<string, string>): URL {
  for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value);
  return url;
}
