import { resolve } from "node:path";
import * as pulumi from "@pulumi/pulumi";
import { hide, inputError, noteWritten, printableByPulumi, withoutCallStacks } from "../provider/basics";
import { engineFollowsSavedPlan, isProtected } from "../provider/component";
import { CommandRuns } from "../provider/projects";
import { type ComponentScope, needsBuiltin } from "./desired/component";
import { type Prepared, prepare } from "./desired/prepare";
import { resolveKey, Selection } from "./desired/selection";
import type { DockformNetwork, DockformStack, DockformVolume } from "./handles";
import { findManifest, modelFromFile, modelFromObject } from "./manifest/load";
import { type Model, stacksIn } from "./manifest/model";
import type { Manifest } from "./manifest/types";
import { reportingFaults } from "./resources/child";
import { Expansion } from "./resources/expand";
import { ManifestInputs } from "./resources/inputs";
import { oncePerProgram } from "./resources/per-program";
import { noteProtection } from "./resources/protection";
import { fullStackName, takeOverSources } from "./resources/pulumi-stack";
import { noteComponent } from "./resources/same-identifier";
import { type RunningProvider, startStages } from "./resources/stages";
import { baseDirOf } from "./typed-manifest";

export interface DockformArgs {
  /** A manifest's path or folder, or the manifest as an object. Default: found in the program's folder. */
  manifest?: string | Manifest;
  /** The folder that an object's paths are from, and in which its stacks are discovered. Default: the program's. */
  baseDir?: string;
  /**
   * Acts on one of the manifest's deployments only. Such a run contacts no other host, and removes nothing that has
   * left the manifest.
   * Default: the Pulumi config value `dockform:deployment`, or else everything.
   */
  deployment?: string;
  /**
   * What creates volumes and networks: `@pulumi/docker` resources, or ours alone, which need no plugin.
   * Default: `"docker"`. Changing it touches nothing on a host.
   */
  backend?: "docker" | "builtin";
  /** @internal */
  command?: CommandOptions;
}

/**
 * What the `dockform` command adds.
 * @internal
 */
export interface CommandOptions {
  model: Model;
  selection: Selection;
  prepared: Promise<Prepared>;
  destroying?: boolean;
  provider: RunningProvider;
}

const commandsOfProgram = oncePerProgram(() => new CommandRuns());

/** Deploys a Dockform manifest: its volumes, networks, filesets and Compose stacks, on each of its hosts. */
export class Dockform extends pulumi.ComponentResource {
  /** @internal */
  readonly children: Expansion;

  constructor(name: string, args: DockformArgs = {}, options: pulumi.ComponentResourceOptions = {}) {
    const inputs = new ManifestInputs();
    const { command } = args;
    const read = (): Model => command?.model ?? readModel(args, inputs);
    const shape = reportingFaults(read);
    const deployment = command ? undefined : reportingFaults(() => deploymentOf(args));
    const selection =
      command?.selection ??
      reportingFaults(() => new Selection(shape, { deployments: deployment ? [deployment] : [] }));
    const ownership = command
      ? {}
      : { pulumiStack: fullStackName(), deployment, takesOverFrom: reportingFaults(takeOverSources) };
    const usesDockerPlugin = reportingFaults(() => usesPlugin(shape, selection, args));
    // The arguments are left out: they would be saved in state.
    super("dockform:index:Dockform", name, {}, options);

    noteProtection(options);
    // The shape holds no output's value, so its Compose documents are as the program spells them out.
    noteWritten(JSON.stringify(stacksIn(shape).map(({ source }) => source.compose)));
    const namesakes = noteComponent(name, shape, inputs.isPending);
    const followsSavedPlan = inputs.all.length > 0 && engineFollowsSavedPlan();
    const commands = commandsOfProgram();
    const scope = (): ComponentScope => ({
      selection,
      commands,
      isPending: inputs.isPending,
      pendingInPreview: pulumi.runtime.isDryRun() ? inputs.pendingBelow : undefined,
      isSecret: inputs.isSecret,
      comesFromResource: inputs.comesFromResource,
      followsSavedPlan,
      settings: {
        ...namesakes(),
        ...ownership,
        usesDockerPlugin,
        guarded: Boolean((isProtected(this) ?? options.protect) || options.retainOnDelete),
        mayAwaitExternals: pulumi.runtime.isDryRun() && (inputs.all.length > 0 || options.dependsOn !== undefined),
        locks: pulumi.runtime.isDryRun() ? undefined : "take",
        destroying: command?.destroying ?? false,
      },
    });
    const model = inputs.settle().then(() => {
      for (const secret of inputs.secrets) hide(secret);
      return inputs.all.length > 0 ? read() : shape;
    });
    const prepared = model.then((known) => command?.prepared ?? prepareAndWarn(known, scope(), this));
    const stages = startStages({ shape, model, prepared, scope, provider: command?.provider });
    const parent = { component: this, name, options, shape, inputs, usesDockerPlugin };
    // Pulumi records a call stack for each resource and each of its promises, and maps it to source. For our children
    // that says nothing, and takes longer than all else that registering them does.
    this.children = withoutCallStacks(() => new Expansion(parent, stages.graphs));
    pulumi.all(this.children.all.map(({ urn }) => urn)).apply(stages.close);
    this.registerOutputs({});
  }

  /** A volume, declared or implied by a fileset, by `context/name` or by a name that only one context has. */
  volume(key: string): DockformVolume {
    return lookUp("volume", key, this.children.volumes);
  }

  /** A declared network, by `context/name` or by a name that only one context has. */
  network(key: string): DockformNetwork {
    return lookUp("network", key, this.children.networks);
  }

  /** A stack, by `context/name` or by a name that only one context has. */
  stack(key: string): DockformStack {
    return lookUp("stack", key, this.children.stacks);
  }
}

async function prepareAndWarn(model: Model, scope: ComponentScope, component: pulumi.Resource): Promise<Prepared> {
  const prepared = await prepare(model, scope);
  for (const warning of [...model.warnings, ...prepared.warnings])
    void pulumi.log.warn(printableByPulumi(warning), component);
  return prepared;
}

function readModel({ manifest, baseDir }: DockformArgs, inputs: ManifestInputs): Model {
  if (manifest === undefined) return modelFromFile(findManifest(baseDir));
  if (typeof manifest === "string") return modelFromFile(findManifest(resolve(baseDir ?? ".", manifest)));
  return modelFromObject(manifest, resolve(baseDir ?? baseDirOf(manifest) ?? "."), inputs);
}

function deploymentOf(args: DockformArgs): string | undefined {
  const deployment = args.deployment ?? new pulumi.Config("dockform").get("deployment");
  if (deployment !== undefined && typeof deployment !== "string") throw inputError('"deployment" must be a plain name');
  return deployment || undefined;
}

function usesPlugin(model: Model, selection: Selection, { backend = "docker" }: DockformArgs): boolean {
  if (backend === "builtin") return false;
  if (backend !== "docker") throw inputError('"backend" must be "docker" or "builtin"');
  const keyed = model.contexts.find(
    ({ name, connection, volumes, networks }) =>
      connection.ssh && selection.hasContext(name) && volumes.length + networks.length > 0,
  );
  if (!keyed) return true;
  throw needsBuiltin(
    `context ${keyed.name} has an "ssh" block, but the docker plugin can only read keys that stay on disk`,
  );
}

function lookUp<Handle>(noun: string, key: string, handles: Map<string, Handle>): Handle {
  return handles.get(key) ?? (reportingFaults(() => handles.get(resolveKey(noun, key, [...handles.keys()]))) as Handle);
}
