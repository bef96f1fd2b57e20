/** The parts of an image reference, such as `ghcr.io/team/app:1.2@sha256:…`. */
export interface Reference {
  /** All before the tag, as it was written. */
  name: string;
  /** The host to ask. */
  registry: string;
  repository: string;
  tag?: string;
  digest?: string;
}

const DOCKER_HUB = "registry-1.docker.io";

export function parseReference(reference: string): Reference {
  const [, name = "", tag, digest] = /^([^@]*?)(?::([^:/@]+))?(?:@(.+))?$/.exec(reference) ?? [];
  const host = /^([^/]*[.:][^/]*|localhost)\//.exec(name)?.[1];
  const path = host ? name.slice(host.length + 1) : name;
  const isOnHub = !host || ["docker.io", "index.docker.io"].includes(host);
  const repository = isOnHub && !path.includes("/") ? `library/${path}` : path;
  return { name, registry: isOnHub ? DOCKER_HUB : host, repository, tag, digest };
}
