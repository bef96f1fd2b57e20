/**
 * What happens when a context leads to another daemon than before. If its `host` is another resource's output, Pulumi
 * deletes the old server at the end of the run, and only a refusal in `check` keeps every run from getting there.
 */

import { contextNamed, type DesiredComponent, type DesiredContext } from "../plan/desired";
import { movingVolume, planFolderMoves, withMoves } from "../plan/moving-data";
import { inTheWay, volumesInManifest } from "../plan/old-server";
import type { Sweep } from "../plan/sweep";
import { listOf, type Plan } from "../system/changes";
import { type DockformError, inputError } from "../system/errors";
import { isDataFolder } from "../system/host-paths";
import { OLD_SERVER, type OnNewHost } from "../system/specs";
import { findOldServer, type HostHistory, type OldInputs } from "./former-host";
import { forgetMoves, giveUpMove } from "./given-up-move";
import type { Resource } from "./kind";
import { OldServer } from "./old-server";
import { forgetSetting, isForgotten } from "./recorded-host";
import type { Stored } from "./stored";

export interface NewHostPart extends Plan {
  formerHost?: HostHistory["formerHost"];
  apply(): Promise<void>;
}

type Context = Resource<Sweep>;

const CHOICES = 'Set the context\'s "on_new_host" (onNewHost in a typed manifest)';

/** Gives nothing if the daemon is the same, or if the manifest spells the host out and leaves the old one alone. */
export async function planNewHost(resource: Context, old: OldInputs): Promise<NewHostPart | undefined> {
  const { planned, host, context: name } = resource;
  const context = contextNamed(planned.desired, name);
  const isUnderWay = Boolean(planned.desired.pulumiStack && planned.observed.record.get("newHosts", name));
  const hasChanged = Boolean(old.applied) && !host.isKnownAs(old.daemon);
  if (!isUnderWay && !(hasChanged && (context.onNewHost || context.hostIsOutput || old.hostIsOutput))) return undefined;

  const { formerHost, from } = await findOldServer(resource, old, hasChanged);
  if (from === host)
    return withoutData(
      resource,
      "it is back on the server that it was to leave. The copies of the failed move are given up.",
    );
  if (!from) {
    if (!isForgotten(name) && context.onNewHost !== "fresh") {
      throw inputError(
        `context ${name}: its move to this host is unfinished, and Pulumi's state does not name the old server. ` +
          `To go on without that, run this again with ${forgetSetting(name)}.`,
      );
    }
    const volumes = listOf(volumesInManifest(context), 50) || "none";
    return withoutData(
      resource,
      `the old server is given up. If it comes back, its stacks may still run, with these volumes: ${volumes}`,
    );
  }

  const server = await from.daemon.watch(async () => {
    if (planned.desired.locks === "take") await resource.run.hosts.lockAll([from], async () => undefined);
    return OldServer.observe(from, { ...resource.component, ownerId: planned.desired.ownerId }, context);
  });
  if (server.data.length === 0 && context.onNewHost !== "move")
    return withoutData(
      resource,
      "it now leads to another daemon, and is deployed there afresh. The old one holds no data.",
    );
  if (!context.onNewHost) throw undecided(name, server);
  const part =
    context.onNewHost === "move"
      ? await planMove(resource, context, server)
      : await planFresh(resource, context, server);
  return { ...part, formerHost };
}

/** For a preview that does not know the address, or a run that leaves the context out and so cannot look. */
export function warningsWithoutHost(component: DesiredComponent, now: Stored<Sweep>, old: OldInputs): string[] {
  const context = contextNamed(component, now.context);
  if (!old.applied || !(context.hostIsOutput || old.hostIsOutput)) return [];
  if (now.connection && (now.connection.host !== old.connection?.host || old.formerHost)) {
    throw inputError(
      `context ${now.context}: its host has changed, and Pulumi may delete the old server, but the deployment leaves ` +
        "the context out. Run one that has all of it.",
    );
  }
  const isNew = (name: string): boolean =>
    Object.hasOwn(context.volumes, name) && !Object.hasOwn(old.settings?.policies.volumes ?? {}, name);
  const volumes = volumesInManifest(context).filter((name) => !isNew(name));
  if (now.connection || volumes.length === 0) return [];
  const outcome = {
    move: "The run then moves their data there.",
    fresh: "They then start EMPTY, after final snapshots.",
    stop: `The run then stops before it changes anything. ${CHOICES} to "move" or "fresh" to go on.`,
  }[context.onNewHost ?? "stop"];
  return [`its host is not known yet. A new server would lack these volumes: ${listOf(volumes, 50)}. ${outcome}`];
}

/** With `--target`, the engine may check a stack and leave its context out, which alone sees to the old server. */
export function refuseNewHostAlone(
  { run, planned, host, context: name }: Resource<unknown>,
  old: Partial<Stored<unknown>>,
): void {
  if (run.wasChecked(host, "context", name)) return;
  const { onNewHost, hostIsOutput } = contextNamed(planned.desired, name);
  const hasChanged = old.applied && !host.isKnownAs(old.daemon) && (onNewHost || hostIsOutput);
  if (!hasChanged && !planned.observed.record.get("newHosts", name)) return;
  throw inputError(`context ${name} has a new host, which takes a run without --target and --exclude.`);
}

function withoutData(resource: Context, warning: string): NewHostPart {
  const { host, context } = resource;
  const givenUp = giveUpMove(resource);
  return {
    changes: [{ subject: context, action: "update", text: "deploy on its new host, and take nothing along" }],
    warnings: [warning, ...givenUp.warnings],
    async apply() {
      await givenUp.apply();
      await (await host.record()).set("newHosts", context, undefined);
    },
  };
}

async function planMove(resource: Context, context: DesiredContext, server: OldServer): Promise<NewHostPart> {
  const { run, planned, host, context: name } = resource;
  const refusal = (text: string): DockformError => inputError(`context ${name}: ${text}`);
  if (!context.whole)
    throw refusal("moving it to its new host takes all its stacks, and the deployment leaves some out.");
  if (server.host.identifier !== host.identifier) throw refusal("change its host and the identifier in two runs.");
  const present = inTheWay(server.belongings.movable, planned.observed);
  const folderMoves = context.stacks.flatMap(({ desired: stack, project }) => {
    const former = { moveFrom: OLD_SERVER, entry: server.record.get("stacks", project), folders: server.folders };
    return stack ? planFolderMoves(stack, former, planned.observed) : [];
  });
  const doubled = [
    ...present.map((volume) => volume.name).filter((volume) => server.withData.includes(volume)),
    ...folderMoves.flatMap((each) => each.inTheWay),
  ];
  if (doubled.length > 0) {
    throw refusal(
      `its new host has volumes or folders of these names already: ${listOf(doubled, 50)}. Remove them there to move the old ` +
        'server\'s, or set "on_new_host" to "fresh" to go on with them.',
    );
  }

  const specs = [
    ...server.belongings.movable
      .filter((volume) => !present.includes(volume))
      .map((volume) =>
        movingVolume(
          volume,
          OLD_SERVER,
          context.volumeSpecs.find((spec) => spec.name === volume.name),
        ),
      ),
    ...folderMoves.flatMap((each) => each.specs),
  ];
  const moved = specs.map((spec) => spec.name);
  planned.replan(withMoves(planned.desired, name, specs));
  run.moves.noteOldServer(planned, name, server.host);
  const left = server.data.filter(
    (each) => !specs.some((spec) => server.labelOf(spec.formerPath ?? spec.name) === each),
  );
  const undeclared = [...new Set(moved)].filter((volume) => !Object.hasOwn(context.volumes, volume));
  const text = `move to its new host${afterSnapshots(server, "snapshots")}; then clear the old server`;
  return {
    changes: [
      { subject: name, action: "update", text },
      ...undeclared.flatMap((volume) => planned.plan.volumes.get(`${name}/${volume}`)?.changes ?? []),
    ],
    warnings: left.length > 0 ? [`this is NOT moved from the old server: ${listOf(left, 50)}`] : [],
    async apply() {
      const keepsVolumes = await isProtected(resource);
      await begin(resource, server, "move", () => server.clear({ moved, keepsVolumes }));
    },
  };
}

async function planFresh(resource: Context, context: DesiredContext, server: OldServer): Promise<NewHostPart> {
  const { name, snapshots } = context;
  const refusal = (text: string): DockformError =>
    inputError(`context ${name}: "fresh" would leave ${listOf(server.data, 50)} on the old server, and ${text}`);
  if (await isProtected(resource)) throw refusal('that is protected or retained. Use "move", or lift the protection.');
  if (resource.planned.observed.onCi && !snapshots.explicit && server.volumesToSave.length > 0)
    throw refusal(
      'under CI the final snapshots would vanish with the runner. Set "snapshots.directory" to a place that lasts.',
    );
  const givenUp = giveUpMove(resource);
  const { inventory } = resource.planned.observed;
  const present = server.withData.filter((volume) => inventory.volumes.has(volume) && !givenUp.kept.includes(volume));
  const lacking = server.data.filter((each) => !givenUp.kept.includes(each));
  const own = present.length > 0 ? `. It uses its own ${listOf(present, 50)}` : "";
  const text = `deploy on its new host, and take nothing along${afterSnapshots(server, "final snapshots")}`;
  return {
    changes: [{ subject: name, action: "update", text }],
    warnings: [
      ...(lacking.length > 0
        ? [`the new host starts WITHOUT the old server's data: ${listOf(lacking, 50)}${own}`]
        : []),
      ...givenUp.warnings,
    ],
    async apply() {
      await givenUp.apply();
      await begin(resource, server, "fresh", async () => undefined);
    },
  };
}

/** `atTheEnd` runs once the stacks have come up on the new host. */
async function begin(
  { run, planned, host, context }: Context,
  server: OldServer,
  onNewHost: OnNewHost,
  atTheEnd: () => Promise<void>,
): Promise<void> {
  await server.host.daemon.watch(() => server.save(onNewHost === "move" ? "safety" : "final"));
  const record = await host.record();
  await record.set("newHosts", context, { onNewHost });
  await run.moves.whenReady(planned, async () => {
    await atTheEnd();
    const folders = record.all("moves").flatMap(([name]) => (isDataFolder(name) ? name : []));
    const volumes = server.belongings.movable.map(({ name }) => name);
    await Promise.all([forgetMoves(host, [...volumes, ...folders]), record.set("newHosts", context, undefined)]);
  });
}

function afterSnapshots({ volumesToSave, labelOf }: OldServer, noun: string): string {
  return volumesToSave.length > 0 ? `, after ${noun} of ${listOf(volumesToSave.map(labelOf), 50)}` : "";
}

/** By the component's options, or by a transform or `pulumi state protect` on one of the context's resources. */
async function isProtected({ run, component, context }: Context): Promise<boolean> {
  if (component.guarded) return true;
  const state = await run.stateOf(component);
  return state.some(
    ({ protect, inputs }) => protect && inputs?.identifier === component.identifier && inputs.context === context,
  );
}

function undecided(context: string, { data, belongings }: OldServer): DockformError {
  const { elsewhere } = belongings;
  const lines = [
    `context ${context} now leads to another daemon, and the old server holds data: ${listOf(data, 50)}. Nothing was ` +
      "changed, and Pulumi keeps the old server until a run goes through.",
    `${CHOICES} to "move", which takes the stacks and their data along, or to "fresh", which starts empty after final snapshots.`,
    elsewhere.length > 0 && `Neither copies ${listOf(elsewhere, 50)}. Do that yourself first.`,
  ];
  return inputError(lines.filter(Boolean).join("\n  "));
}
