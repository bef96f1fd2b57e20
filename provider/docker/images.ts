/** Images on a daemon and in their registries. The daemon talks to the registry, with this machine's logins. */
import { text } from "node:stream/consumers";
import type Docker from "dockerode";
import { tolerating } from "../errors";
import { loginFor } from "./logins";

const REGISTRY_TIMEOUT = 15_000;

/** An image reference in the short form in which the daemon lists it. */
export function imageName(reference: string): string {
  const short = reference.replace(/^(index\.)?docker\.io\//, "").replace(/^library\/(?=[^/]+$)/, "");
  if (short.includes("@")) return short.replace(/:[^:/@]+@/, "@");
  return /:[^/]+$/.test(short) ? short : `${short}:latest`;
}

/** Whether the reference can only ever mean one image: it has a digest, or is an ID. */
export function isPinned(reference: string): boolean {
  return /@|^sha256:[0-9a-f]+$|^[0-9a-f]{12,64}$/.test(reference);
}

export function inspectImage(docker: Docker, reference: string): Promise<Docker.ImageInspectInfo | undefined> {
  return tolerating([404], docker.getImage(reference).inspect());
}

export async function pullImage(docker: Docker, reference: string): Promise<void> {
  // Without a tag, the daemon would pull all of the repository's.
  await progressOf(await docker.pull(imageName(reference), { authconfig: await loginFor(reference) }));
}

/** The digest that the registry has for a tag. Nothing is pulled. */
export async function registryDigest(docker: Docker, reference: string): Promise<string> {
  const request = {
    path: `/distribution/${imageName(reference)}/json`,
    method: "GET",
    authconfig: await loginFor(reference),
    abortSignal: AbortSignal.timeout(REGISTRY_TIMEOUT),
    statusCodes: { 200: true },
  };
  // dockerode's own `distribution` takes no abort signal.
  return new Promise((resolve, reject) => {
    docker.modem.dial(request, (error, answer) => {
      if (!error) return resolve((answer as { Descriptor: { digest: string } }).Descriptor.digest);
      reject(request.abortSignal.aborted ? new Error("it does not answer") : error);
    });
  });
}

/** A pull or an import answers 200 at once, and reports its failure in the stream. */
export async function progressOf(stream: NodeJS.ReadableStream): Promise<{ status?: string; error?: string }[]> {
  const lines = (await text(stream)).split("\n").filter((line) => line.trim());
  const steps = lines.map((line) => JSON.parse(line) as { status?: string; error?: string });
  const failure = steps.find((step) => step.error);
  if (failure) throw new Error(failure.error);
  return steps;
}
