/** Asks one image registry for digests and tags. The daemon's API cannot list tags, and its question for a digest costs a pull. */

import pLimit from "p-limit";
import type { Daemon } from "../docker/daemon";
import type { Reference } from "../docker/image-identity";
import { type Login, loginFor } from "../docker/logins";
import { DockformError } from "../system/errors";
import { interrupted, pause } from "../system/interrupt";
import { getOrCreate } from "../system/maps";
import { maskName, maskOutput } from "../system/masking";
import { type Answer, type Request, send } from "./http";
import { authorize } from "./login";
import { findRoute, RegistryNotReached, type Route, reasonOf } from "./route";

const AT_ONCE = 4;
const TIME_LIMIT = 20_000;
const MOST_PAGES = 500;
/** A 429 is waited out this often, each time for at most this many seconds. */
const RATE_LIMIT = { retries: 3, seconds: 30 };
const MANIFEST_TYPES = [
  "application/vnd.oci.image.index.v1+json",
  "application/vnd.docker.distribution.manifest.list.v2+json",
  "application/vnd.oci.image.manifest.v1+json",
  "application/vnd.docker.distribution.manifest.v2+json",
].join(", ");

const registries = new WeakMap<Daemon, Map<string, Registry>>();

/** All that ask one registry for one host share its answers, and its limit on requests. */
export function registryFor({ registry }: Reference, daemon: Daemon): Registry {
  const own = getOrCreate(registries, daemon, () => new Map<string, Registry>());
  return getOrCreate(own, registry, () => new Registry(registry, () => findRoute(registry, daemon)));
}

export class Registry {
  private readonly limit = pLimit(AT_ONCE);
  private readonly answers = new Map<string, Promise<unknown>>();
  private readonly authorizations = new Map<string, string>();
  private route?: Promise<Route>;
  private login?: Promise<Login | undefined>;
  /** After a 429, nothing is sent before this time. */
  private quietUntil = 0;

  constructor(
    private readonly host: string,
    private readonly findRoute: () => Promise<Route>,
  ) {}

  /** It asks with HEAD, which does not count against Docker Hub's limit on pulls. */
  digestOf(image: Reference, tag: string): Promise<string> {
    return this.once(`${image.repository}:${tag}`, async () => {
      const url = new URL(`/v2/${image.repository}/manifests/${tag}`, (await this.reach()).origin);
      const digest = (await this.ask(image, url, "HEAD", `the tag ${tag}`)).header("docker-content-digest");
      if (!digest) throw new RegistryNotReached(this.host, "gave no digest");
      return digest;
    });
  }

  tagsOf(image: Reference): Promise<string[]> {
    return this.once(image.repository, async () => {
      const tags: string[] = [];
      let url = new URL(`/v2/${image.repository}/tags/list?n=1000`, (await this.reach()).origin);
      for (let page = 0; page < MOST_PAGES; page++) {
        const answer = await this.ask(image, url, "GET", "that repository");
        for (const tag of (JSON.parse(answer.body) as { tags?: string[] | null }).tags ?? []) tags.push(tag);
        const link = /<([^>]+)>\s*;\s*rel="?next/.exec(answer.header("link") ?? "")?.[1];
        // A tag goes into the user's files, so it must be no more than a tag.
        if (!link) return tags.filter((tag) => /^\w[\w.-]{0,127}$/.test(tag));
        // The login is for this registry alone, whichever host its link names.
        const { pathname, search } = new URL(link, url);
        url = Object.assign(new URL(url), { pathname, search });
      }
      throw this.failure(`lists more than ${MOST_PAGES} pages of tags`);
    });
  }

  private once<T>(key: string, work: () => Promise<T>): Promise<T> {
    return getOrCreate(this.answers, key, () => this.limit(work)) as Promise<T>;
  }

  private async ask(image: Reference, url: URL, method: string, subject: string): Promise<Answer> {
    const attempt = (): Promise<Answer> => {
      const authorization = this.authorizations.get(image.repository);
      const accept = method === "HEAD" ? MANIFEST_TYPES : "application/json";
      return this.send(url, { method, headers: { accept, ...(authorization && { authorization }) } });
    };
    let answer = await attempt();
    if (answer.status === 401) {
      this.login ??= loginFor(image.name);
      const authorization = await authorize(answer, image.repository, await this.login, this.send);
      if (authorization) this.authorizations.set(image.repository, authorization);
      if (authorization) answer = await attempt();
    }
    if (answer.ok) return answer;
    if (answer.status === 404) throw this.failure(`does not have ${maskName(subject)}`);
    if (![401, 403].includes(answer.status))
      throw new RegistryNotReached(this.host, `answered ${answer.status} ${maskOutput(answer.statusText)}`);
    const cause = (await this.login) ? "refuses your login for it" : "wants a login";
    throw this.failure(`${cause}, or has no such repository. "docker login" stores one`);
  }

  private readonly send = async (url: URL, request: Request): Promise<Answer> => {
    const route = await this.reach();
    for (let retry = 0; ; retry++) {
      const wait = Math.max(this.quietUntil - Date.now(), 0);
      if (wait > RATE_LIMIT.seconds * 1000 || retry > RATE_LIMIT.retries) {
        throw this.failure(`limits our requests (429). Try again in ${Math.ceil(wait / 1000)} s, or log in`);
      }
      if (wait > 0) await pause(wait);
      const signal = AbortSignal.any([interrupted, AbortSignal.timeout(TIME_LIMIT)]);
      const answer = await send(url, { ...request, signal }, route).catch((error: Error) => {
        interrupted.throwIfAborted();
        throw new RegistryNotReached(this.host, `cannot be reached: ${reasonOf(error)}`);
      });
      if (answer.status !== 429) return answer;
      this.quietUntil = Math.max(this.quietUntil, timeToRetry(answer.header("retry-after"), retry));
    }
  };

  private reach(): Promise<Route> {
    this.route ??= this.findRoute();
    return this.route;
  }

  private failure(problem: string): DockformError {
    return new DockformError("tool", `${maskName(this.host)} ${problem}`);
  }
}

/** The header has seconds or a date. Without it, the wait doubles. */
function timeToRetry(header: string | undefined, retry: number): number {
  if (header && /^\d+$/.test(header)) return Date.now() + Number(header) * 1000;
  return Date.parse(header ?? "") || Date.now() + 1000 * 2 ** retry;
}
