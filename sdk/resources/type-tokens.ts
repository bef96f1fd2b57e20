/**
 * The types of our resources. They are in users' URNs, and permanent. The engine starts dynamic providers from the
 * program's own `node_modules`, so the plugin has types of its own, and serves them itself.
 */
import type * as pulumi from "@pulumi/pulumi";
import type { KindName } from "../../provider/component";
import { inPlugin } from "./in-plugin";

const NAMES: Record<KindName, string> = {
  context: "Context",
  volume: "Volume",
  network: "Network",
  fileset: "Fileset",
  stack: "Stack",
  backup: "Backup",
  orphans: "Orphans",
  snapshot: "VolumeSnapshot",
  restore: "VolumeRestore",
};

export function typeOf(kind: KindName, isForPlugin = inPlugin()): string {
  return `${isForPlugin ? "dockform:resources" : "pulumi-nodejs:dynamic/dockform"}:${NAMES[kind]}`;
}

/** Keeps the resource when its program is rewritten from TypeScript to another language, or the other way. */
export function aliasAcrossLanguages(kind: KindName): pulumi.Alias {
  return { type: typeOf(kind, !inPlugin()) };
}

export function kindOfUrn(urn: string): KindName {
  const type = urn.split("::")[2]?.split("$").at(-1);
  const kind = (Object.keys(NAMES) as KindName[]).find((each) => typeOf(each) === type);
  if (!kind) throw new Error(`the package dockform has no resource of the type ${type}`);
  return kind;
}
