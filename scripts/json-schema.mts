/** The part of JSON Schema that zod gives for the manifest, with our own marks. */
import { z } from "zod";

export interface Schema {
  type?: string | string[];
  title?: string;
  description?: string;
  properties?: Record<string, Schema>;
  required?: string[];
  additionalProperties?: Schema | boolean;
  items?: Schema;
  anyOf?: Schema[];
  enum?: string[];
  const?: unknown;
  plain?: boolean;
  numeric?: boolean;
  compose?: boolean;
}

export const jsonSchemaOf = (schema: unknown): Schema =>
  z.toJSONSchema(schema as z.ZodType, { target: "draft-7" }) as Schema;

export const valuesOf = (schema: Schema): Schema => schema.additionalProperties as Schema;

/** A field's description. `rule` says what an output may be where the value shapes the resource graph. */
export function describe(field: Schema, rule: string): string {
  const isPlain = [field, field.items].some((each) => each?.plain);
  return `${field.description}${isPlain ? ` It shapes the resource graph, so ${rule}.` : ""}`;
}
