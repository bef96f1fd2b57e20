// Writes the manifest's TypeScript types, its JSON Schema and the Pulumi package's schema from the zod schema.
// With --check it only compares.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { olderManifest } from "../dist/sdk/manifest/generations.js";
import { yamlKey } from "../dist/sdk/manifest/problems.js";
import { manifest } from "../dist/sdk/manifest/schema.js";
import { describe, jsonSchemaOf, type Schema, valuesOf } from "./json-schema.mts";
import { layerRules } from "./layers.mts";
import { packageSchema } from "./package-schema.mts";

function comment(text: string, indent: string): string {
  if (indent.length + text.length <= 113) return `${indent}/** ${text} */\n`;
  const lines = text.match(/\S.{0,112}(?=\s|$)/g) ?? [];
  return `${indent}/**\n${lines.map((line) => `${indent} * ${line}\n`).join("")}${indent} */\n`;
}

function typescript(): string {
  const interfaces = new Map<string, string>();
  const isContainer = ({ type }: Schema): boolean => type === "object" || type === "array";
  const scalar = (schema: Schema): string =>
    schema.enum?.map((word) => `"${word}"`).join(" | ") ??
    JSON.stringify(schema.const) ??
    [schema.type === "integer" ? "number" : schema.type, schema.numeric ? "number" : []].flat().join(" | ");
  const typeOf = (schema: Schema): string => {
    const options = schema.anyOf ?? [schema];
    const scalars = options.filter((option) => !isContainer(option));
    const text = scalars.map(scalar).join(" | ");
    const leaves = scalars.some(({ plain }) => plain) ? text : text && `pulumi.Input<${text}>`;
    return [...options.filter(isContainer).map(containerOf), leaves].filter(Boolean).join(" | ");
  };
  const containerOf = (schema: Schema): string => {
    if (schema.compose) return "ComposeDocument";
    if (schema.items) return `${typeOf(schema.items)}[]`;
    if (!schema.title) return `Record<string, ${typeOf(valuesOf(schema))}>`;
    interfaces.set(schema.title, "");
    const fields = Object.entries(schema.properties ?? {}).map(([key, field]) => {
      const text = describe(field, "it cannot be an output");
      return `${comment(text, "  ")}  ${key}${schema.required?.includes(key) ? "" : "?"}: ${typeOf(field)};\n`;
    });
    interfaces.set(schema.title, `export interface ${schema.title} {\n${fields.join("")}}\n`);
    return schema.title;
  };
  typeOf(jsonSchemaOf(manifest));
  const head = [
    "// Generated from schema.ts by `npm run generate`.",
    'import type * as pulumi from "@pulumi/pulumi";',
    'import type { ComposeDocument } from "../compose-types";',
  ];
  return `${head.join("\n")}\n\n${[...interfaces.values()].join("\n")}`;
}

/** In YAML, keys have their own spelling, any value may be a variable or left empty, and text needs no quotes. */
function forYaml(schema: Schema): object {
  const { description, properties, required, items, anyOf, type } = schema;
  const variable = { type: "string", pattern: "\\$\\{" };
  if (anyOf) return { description, anyOf: anyOf.map(forYaml) };
  if (schema.compose) return { description, type: "object" };
  if (items) return { description, type: ["array", "null"], items: forYaml(items) };
  if (properties) {
    const fields = Object.entries(properties).map(([key, field]) => [yamlKey(key), forYaml(field)]);
    return {
      description,
      type: ["object", "null"],
      properties: Object.fromEntries(fields),
      required,
      additionalProperties: false,
    };
  }
  if (type === "object")
    return { description, type: ["object", "null"], additionalProperties: forYaml(valuesOf(schema)) };
  const words = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  if (words) return { description, anyOf: [{ enum: [...words, null] }, variable] };
  if (type === "string") return { description, type: ["string", "number", "boolean", "null"] };
  return { description, anyOf: [{ type: [type, "null"].flat() }, variable] };
}

function editorSchema(): string {
  const generation = (schema: unknown): object => ({
    ...forYaml(jsonSchemaOf(schema)),
    type: "object",
    patternProperties: { "^x-": {} },
  });
  return JSON.stringify(
    {
      $schema: "http://json-schema.org/draft-07/schema#",
      title: "Dockform manifest",
      if: { type: "object", required: ["docker"] },
      // biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword.
      then: generation(olderManifest),
      else: generation(manifest),
    },
    null,
    2,
  );
}

for (const [file, source] of [
  ["sdk/manifest/types.ts", typescript()],
  ["dockform.schema.json", editorSchema()],
  ["plugin/schema.json", packageSchema()],
  ["biome.layers.json", layerRules()],
] as const) {
  const text = execFileSync("node_modules/.bin/biome", ["format", `--stdin-file-path=${file}`], {
    input: source,
    encoding: "utf8",
  });
  if (!process.argv.includes("--check")) writeFileSync(file, text);
  else if (readFileSync(file, "utf8") !== text) throw new Error(`${file} is out of date. Run: npm run generate`);
}
