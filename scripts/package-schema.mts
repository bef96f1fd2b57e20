/**
 * The schema of the Pulumi package, from which Pulumi makes each language's SDK. The manifest's part comes from the zod
 * schema, and the arguments that TypeScript has too come from its interfaces.
 */
import { readFileSync } from "node:fs";
import ts from "typescript";
import { manifest } from "../dist/sdk/manifest/schema.js";
import { describe, jsonSchemaOf, type Schema, valuesOf } from "./json-schema.mts";

type Fields = Record<string, object>;

const ANY = { $ref: "pulumi.json#/Any" };
const TEXT = { type: "string" };
const WHOLE_NUMBER = { type: "integer" };
const mapOf = (values: object): object => ({ type: "object", additionalProperties: values });
const listOf = (items: object): object => ({ type: "array", items });
const field = (type: object, description: string): object => ({ ...type, description });

const types: Record<string, object> = {};

function namedType(name: string, properties: Fields, required?: string[]): object {
  types[`dockform:index:${name}`] = { type: "object", properties, required };
  return { $ref: `#/types/dockform:index:${name}` };
}

function typeOf(schema: Schema): object {
  // Python's SDK fails on a list where a value has several types.
  if (schema.anyOf?.some(({ items }) => items)) return ANY;
  if (schema.anyOf) return oneOf(schema.anyOf.map(typeOf));
  if (schema.compose) return mapOf(ANY);
  if (schema.items) return listOf(typeOf(schema.items));
  if (schema.title) {
    const fields = Object.entries(schema.properties ?? {}).map(([key, each]) => [
      key,
      field(typeOf(each), describe(each, "a preview must know it")),
    ]);
    return namedType(schema.title, Object.fromEntries(fields), schema.required);
  }
  if (schema.type === "object") return mapOf(typeOf(valuesOf(schema)));
  return schema.numeric ? oneOf([TEXT, { type: "number" }]) : { type: schema.type };
}

function oneOf(options: object[]): object {
  const distinct = [...new Map(options.map((option) => [JSON.stringify(option), option])).values()];
  return distinct.length > 1 ? { oneOf: distinct } : (distinct[0] as object);
}

/** The commented members of an interface or a class. Those whose types are not simple are given in `others`. */
function fieldsOf(file: string, name: string, others: Record<string, object | null> = {}): Fields {
  const source = ts.createSourceFile(file, readFileSync(file, "utf8"), ts.ScriptTarget.Latest, true);
  const declaration = source.statements.find((each) => (each as ts.InterfaceDeclaration).name?.text === name);
  const members = [...(declaration as ts.InterfaceDeclaration).members] as ts.PropertySignature[];
  const fields = members.flatMap((member) => {
    const key = member.name?.getText();
    if (!key || others[key] === null) return [];
    const comment = ts.getJSDocCommentsAndTags(member)[0]?.comment;
    if (typeof comment !== "string") throw new Error(`${name}.${key} needs a comment`);
    const description = comment.replace(/\s*\n\s*/g, " ");
    return [[key, { description, ...(others[key] ?? simpleType(member.type?.getText() ?? "")) }]];
  });
  return Object.fromEntries(fields);
}

function simpleType(written: string): object {
  const inner = written.replace(/^pulumi\.(?:Input|Output)<(.*)>$/, "$1");
  if (inner === "string" || inner.startsWith('"')) return TEXT;
  if (inner === "number") return WHOLE_NUMBER;
  if (inner === "boolean") return { type: "boolean" };
  throw new Error(`scripts/package-schema.mts has no type for ${written}`);
}

const volume = field(
  TEXT,
  "A volume, by `context/name` or by a name that only one context has. Or a folder that a stack writes to, such as `shop:./db`.",
);
const snapshotArguments = fieldsOf("sdk/volume-snapshot.ts", "VolumeSnapshotArgs", { volume, triggers: listOf(ANY) });
const restoreArguments = fieldsOf("sdk/volume-restore.ts", "VolumeRestoreArgs", { volume });
// A whole number has 32 bits in some languages.
const snapshotOutputs = fieldsOf("sdk/volume-snapshot.ts", "VolumeSnapshot", { size: { type: "number" } });

function outputType(name: string, properties: Fields): object {
  return namedType(name, properties, Object.keys(properties));
}

function component(description: string, inputs: Fields, requiredInputs: string[], outputs: Fields = {}): object {
  const required = Object.keys(outputs);
  return { isComponent: true, description, inputProperties: inputs, requiredInputs, properties: outputs, required };
}

function projectOutputs(): Fields {
  const container = outputType("Container", { id: field(TEXT, "The daemon's ID."), name: field(TEXT, "Its name.") });
  const port = outputType("Port", {
    target: field(WHOLE_NUMBER, "The container's port."),
    published: field(WHOLE_NUMBER, "The host's port."),
    protocol: field(TEXT, "`tcp`, `udp` or `sctp`."),
    hostIp: field(TEXT, "The host's address that it listens on."),
  });
  const service = outputType(
    "Service",
    fieldsOf("sdk/handles.ts", "DockformService", { containers: listOf(container), ports: listOf(port) }),
  );
  return {
    volumeNames: field(mapOf(TEXT), "By `context/name`, each volume's name on the daemon."),
    networkNames: field(mapOf(TEXT), "By `context/name`, each network's name on the daemon."),
    networkIds: field(mapOf(TEXT), "By `context/name`, each network's ID, which changes when it is recreated."),
    projectNames: field(mapOf(TEXT), "By `context/stack`, the name of each stack's Compose project."),
    services: field(
      mapOf(mapOf(service)),
      "By `context/stack` and then by name, the services as the last `up` or `refresh` saw them. It is unknown in a preview that changes a stack.",
    ),
    ports: field(
      mapOf(WHOLE_NUMBER),
      "The host's port for each published one, by `context/stack/service:80`, or `context/stack/service:53/udp`. A preview knows them, unless a stack waits for an output, or changes and has a port that the daemon picks.",
    ),
    composeDocuments: field(mapOf(ANY), "By `context/stack`, each stack as Compose renders it. It is a secret."),
    snapshots: field(
      mapOf(outputType("SavedSnapshot", snapshotOutputs)),
      "By name, what each of `volumeSnapshots` has saved.",
    ),
  };
}

function projectArguments(): Fields {
  return {
    ...fieldsOf("sdk/dockform.ts", "DockformArgs", {
      manifest: oneOf([TEXT, typeOf(jsonSchemaOf(manifest))]),
      backend: field(
        TEXT,
        "What creates volumes and networks: `docker` for Pulumi's docker plugin, or `builtin`, which needs no plugin. Default: `docker`. Changing it touches nothing on a host.",
      ),
      command: null,
    }),
    volumeSnapshots: field(
      mapOf(namedType("SnapshotSpec", snapshotArguments, ["volume"])),
      "By name, snapshots that are taken before the volume's fileset and stacks change. Default: none.",
    ),
    volumeRestores: field(
      mapOf(namedType("RestoreSpec", restoreArguments, ["volume", "from"])),
      "By name, restores that are done before the volume's fileset and stacks are deployed. Default: none.",
    ),
  };
}

export function packageSchema(): string {
  const { description, license } = JSON.parse(readFileSync("package.json", "utf8"));
  const dockform = field({ $ref: "#/resources/dockform:index:Dockform" }, "The component that has the volume.");
  const resources = {
    "dockform:index:Dockform": component(
      "Deploys a Dockform manifest: its volumes, networks, filesets and Compose stacks, on each of its hosts.",
      projectArguments(),
      [],
      projectOutputs(),
    ),
    "dockform:index:VolumeSnapshot": component(
      "Saves a volume on this machine, after its component is deployed: when it is created, and when its triggers change. For a snapshot before an upgrade, use that component's `volumeSnapshots`. Deleting it leaves the files.",
      { dockform, ...snapshotArguments },
      ["dockform", "volume"],
      snapshotOutputs,
    ),
    "dockform:index:VolumeRestore": component(
      "Restores a snapshot into a volume, after its component is deployed: once, and again only when `from` changes. To fill a volume before its services start, use that component's `volumeRestores`. Deleting it leaves the volume as it is.",
      { dockform, ...restoreArguments },
      ["dockform", "volume", "from"],
    ),
  };
  const variables = {
    deployment: field(TEXT, "The deployment that a component acts on, unless its arguments name one."),
    takeOver: field(TEXT, "Lets one Pulumi stack take over from another, as in `acme/shop/old to acme/shop/new`."),
  };
  const shared = { respectSchemaVersion: true };
  // Without a name, Python's package would be named after the owner in a git URL.
  const language = {
    csharp: shared,
    go: shared,
    nodejs: shared,
    python: { ...shared, packageName: "pulumi_dockform" },
  };
  return JSON.stringify(
    { name: "dockform", description, license, config: { variables }, language, resources, types },
    null,
    2,
  );
}
