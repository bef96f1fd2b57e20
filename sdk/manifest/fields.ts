import { isIP } from "node:net";
import { z } from "zod";
import { DURATION, DURATION_ADVICE, messageOf } from "../../provider/basics";
import { parseAddress } from "../../provider/projects";

/** The kinds of value that the manifest's schema is built from. */

/** Marks text that a typed manifest may also give as a number. */
const NUMERIC = { numeric: true };

/** Marks a value that shapes the resource graph, and so cannot wait for another resource's output. */
export function plain<Schema extends z.ZodType>(schema: Schema): Schema {
  return schema.meta({ ...schema.meta(), plain: true });
}

/** An optional field, with the text that editors show for it. */
export function field<Schema extends z.ZodType>(schema: Schema, description: string): z.ZodOptional<Schema> {
  return schema.optional().describe(description);
}

/** A block of fields, with the name of its TypeScript interface. */
export function block<Shape extends z.ZodRawShape>(title: string, shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape).meta({ title });
}

export const text = z.string().refine((value) => !value.includes("\0"), "cannot hold a NUL character");
export const texts = z.array(text);
export const textMap = z.record(z.string(), text);
export const path = plain(text);
export const paths = z.array(path);

export const hostFolder = plain(
  text.regex(/^\/+[^/:][^:]*$/, 'must be an absolute path on the host, such as "/srv/shop", without a ":"'),
);

export const owner = plain(
  z
    .string()
    .regex(/^\d{1,9}(:\d{1,9})?$/, 'must be a user\'s number, or two numbers such as "2000:2000"')
    .meta(NUMERIC),
);

export const amount = z
  .number()
  .refine((value) => Number.isInteger(value) && value >= 1, "must be a whole number of at least 1");

export const duration = z.union([z.number().nonnegative(), z.string().regex(DURATION, `must be ${DURATION_ADVICE}`)], {
  error: `must be ${DURATION_ADVICE}`,
});

export const wait = z.union([z.boolean(), ...duration.options], { error: `must be true, false, ${DURATION_ADVICE}` });

export const host = z.string().superRefine((value, context) => {
  try {
    parseAddress(value.trim());
  } catch (error) {
    context.addIssue({ code: "custom", message: messageOf(error) });
  }
});

export const address = z.string().refine((value) => isIP(value) !== 0, "must be an IP address, such as 172.20.0.1");

export const subnet = z.string().refine((value) => {
  const [, base = "", bits] = /^(.+)\/(\d+)$/.exec(value) ?? [];
  return isIP(base) !== 0 && Number(bits) <= (isIP(base) === 4 ? 32 : 128);
}, "must be a subnet, such as 172.20.0.0/16");

export const account = z
  .string()
  .regex(/^(\d{1,10}|[A-Za-z_][A-Za-z0-9_-]*\$?)$/, 'must be a number such as "1000", or a name')
  .meta(NUMERIC);

export const mode = z.string().regex(/^[0-7]{3,4}$/, 'must be three or four octal digits, such as "0644"');

export const inline = z.union(
  [z.array(text.regex(/^[^=]+=/, "must have the form KEY=value")), z.record(z.string(), text.meta(NUMERIC))],
  {
    error: "must be a list of KEY=value, or a map from name to value",
  },
);

export const ageRecipients = z.array(text.regex(/^\s*age1/, 'must be an age recipient, which starts with "age1"'));

const SIGNALS = /^(SIG)?(HUP|INT|QUIT|USR1|USR2|ALRM|TERM|CONT|WINCH|TTIN|TTOU|PWR)$/;
const RELOAD_ADVICE = 'must be a signal such as "SIGHUP", or a command as a list, such as [nginx, -s, reload]';

export const reload = z.union([z.string().regex(SIGNALS, RELOAD_ADVICE), texts.min(1, RELOAD_ADVICE)], {
  error: RELOAD_ADVICE,
});

export const consistency = z.enum(["stop", "pause", "live"]);
