/** Answers a registry's demand for a login, with what `docker login` stored. */
import { DockformError, hide } from "../../provider/basics";
import type { Login } from "../../provider/command";

export type Send = (url: URL, request: RequestInit) => Promise<Response>;

/** Returns the value for the header `Authorization`, or nothing if the demand cannot be met. */
export async function authorize(
  refusal: Response,
  repository: string,
  login: Login | undefined,
  send: Send,
): Promise<string | undefined> {
  const demand = refusal.headers.get("www-authenticate") ?? "";
  const basic = login?.password
    ? `Basic ${Buffer.from(`${login.username}:${login.password}`).toString("base64")}`
    : undefined;
  if (!/^bearer /i.test(demand)) return basic;

  const { realm = "", service = "" } = Object.fromEntries(
    [...demand.matchAll(/(\w+)="([^"]*)"/g)].map(([, key, value]) => [key, value]),
  );
  const url = URL.parse(realm);
  if (!url || (url.protocol !== "https:" && refusal.url.startsWith("https:"))) {
    throw new DockformError("tool", "the registry asks for a login at an address without TLS");
  }
  const query = { service, scope: `repository:${repository}:pull` };
  const answer = login?.identitytoken
    ? await send(url, {
        method: "POST",
        body: new URLSearchParams({
          ...query,
          grant_type: "refresh_token",
          refresh_token: login.identitytoken,
          client_id: "dockform",
        }),
      })
    : await send(withQuery(url, query), { headers: basic ? { authorization: basic } : {} });
  if (!answer.ok) return undefined;
  const { token, access_token: accessToken } = (await answer.json()) as { token?: string; access_token?: string };
  hide(token ?? accessToken ?? "");
  return `Bearer ${token ?? accessToken}`;
}

function withQuery(url: URL, query: Record<string, string>): URL {
  for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value);
  return url;
}
