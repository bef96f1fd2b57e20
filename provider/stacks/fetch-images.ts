/** Builds and pulls the images that a stack's steps need. It runs before anything stops, so a failure costs no service. */
import type Docker from "dockerode";
import { buildImages, pullImages } from "../compose/images";
import { inspectImage } from "../docker/image-identity";
import { pullImage } from "../docker/images";
import type { Host } from "../host/host";
import { exposedSecretsOf } from "../images/exposed-secrets";
import { buildLocally, type LocalBuilds } from "../images/local-build";
import { about, DockformError, gather, inputError, kindOf } from "../system/errors";
import { maskName } from "../system/masking";
import type { ProjectSource } from "./project-source";
import { keepImages } from "./rollback/kept-images";
import { needsImage, type Step } from "./steps";
import type { ServiceSummary } from "./summary";

export async function fetchImages(
  host: Host,
  source: ProjectSource,
  services: ServiceSummary[],
  steps: Step[],
  localBuilds: LocalBuilds = new Map(),
): Promise<void> {
  const { docker } = host.daemon;
  const having = (test: (step: Step) => boolean | undefined): ServiceSummary[] =>
    services.filter(({ name }) => steps.some((step) => step.service === name && test(step)));
  const names = (list: ServiceSummary[]): string[] => list.map(({ name }) => name);
  const missingOf = async (list: ServiceSummary[]): Promise<ServiceSummary[]> => {
    const references = [...new Set(list.map(({ reference }) => reference))];
    const found = await Promise.all(references.map((reference) => inspectImage(docker, reference)));
    return list.filter(({ reference }) => !found[references.indexOf(reference)]);
  };
  const pull = async (list: ServiceSummary[]): Promise<void> =>
    pullImages(host.daemon, await source.render(), names(list));
  const builderOf = ({ listedName }: ServiceSummary): ServiceSummary | undefined =>
    services.find((other) => other.built && other.listedName === listedName);

  const creating = having(needsImage).filter(({ replicas, built }) => replicas > 0 || built);
  const rebuilt = having(({ build }) => build);
  const missing = await missingOf(creating.filter((service) => !rebuilt.includes(builderOf(service) ?? service)));
  const pullable = missing.filter(({ pullPolicy }) => pullPolicy.whenMissing);

  const { images } = await host.observe();
  const replaced = having(({ build, pull }) => build || pull).flatMap(({ listedName }) => images.get(listedName) ?? []);
  await keepImages(host, replaced);

  const pulls = [...having(({ pull }) => pull), ...pullable.filter((service) => !builderOf(service))];
  if (pulls.length > 0) await pull(pulls);
  // As in Compose, a missing image that has both a name and a build is pulled if it can be, and built otherwise.
  const either = source.stack.buildsLocally ? [] : pullable.filter(builderOf);
  if (either.length > 0) await pull(either).catch(ignoreFailureOfTool);

  const stillMissing = await missingOf(missing);
  const absent = stillMissing.find((service) => !builderOf(service));
  if (absent) {
    throw new DockformError("tool", `the host lacks the image ${absent.image}, and ${absent.name} may not pull it`);
  }
  const builds = new Set([...rebuilt, ...stillMissing.flatMap((service) => builderOf(service) ?? [])]);
  if (builds.size > 0) await build(host, source, [...builds], localBuilds);

  const pulling = creating.filter(({ pullPolicy, built }) => pullPolicy.whenMissing || built);
  await gather([...new Set(pulling.flatMap(({ otherImages }) => otherImages))].map((each) => ensure(docker, each)));
}

async function build(host: Host, source: ProjectSource, services: ServiceSummary[], built: LocalBuilds): Promise<void> {
  const stack = await source.render();
  // This very run may have taken the first snapshot.
  const exposed = exposedSecretsOf(stack.rendering.written, source.stack.withheld);
  const problems = services.flatMap(({ name }) => (exposed[name]?.exists ? exposed[name].text : []));
  if (problems.length > 0) throw inputError(problems.join("\n"));
  const names = services.map(({ name }) => name);
  await (source.stack.buildsLocally ? buildLocally(host, stack, names, built) : buildImages(host.daemon, stack, names));
}

async function ensure(docker: Docker, image: string): Promise<void> {
  if (await inspectImage(docker, image)) return;
  await pullImage(docker, image).catch((error: unknown) =>
    Promise.reject(about(`cannot pull ${maskName(image)}`, error)),
  );
}

function ignoreFailureOfTool(error: unknown): void {
  if (kindOf(error) !== "tool") throw error;
}
