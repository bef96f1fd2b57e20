import * as pulumi from "@pulumi/pulumi";
import { getOrCreate } from "../../provider/basics";
import { allSourcesOf, isKnown } from "../../provider/component";
import { type Path, startsWith } from "../manifest/problems";
import type { Resolver } from "../manifest/validate";
import { inPlugin } from "./in-plugin";

export type Settled = { known: false } | { known: true; value: unknown; secret: boolean; isFromResource: boolean };

/** Waits for an input, also in a preview that will never know it. */
export async function settle(input: unknown): Promise<Settled> {
  const output = pulumi.output(input as object);
  if (!(await isKnown(output))) return { known: false };
  const value = await new Promise((resolve) => output.apply(resolve));
  return {
    known: true,
    value,
    secret: await pulumi.isSecret(output),
    isFromResource: (await allSourcesOf(output)).size > 0,
  };
}

const settledAhead = new WeakMap<object, Settled>();

/** Waits for an output before a component gets it. If it is known, it may then decide which resources there are. */
export async function settleAhead(output: pulumi.Output<unknown>): Promise<Settled> {
  const settled = await settle(output);
  settledAhead.set(output, settled);
  return settled;
}

export function isSettledAhead(output: pulumi.Output<unknown>): boolean {
  return settledAhead.has(output);
}

/** The outputs and promises in a typed manifest. It is read twice: at once for its shape, and again with their values. */
export class ManifestInputs {
  private readonly found = new Map<string, { input: object; path: Path; settled?: Settled }>();

  readonly isFromPlugin = inPlugin();

  readonly resolve: Resolver = (input, path, cannotWait) => {
    const { settled } = getOrCreate(this.found, JSON.stringify(path), () => ({
      input,
      path,
      settled: cannotWait ? settledAhead.get(input) : undefined,
    }));
    return settled?.known ? settled : undefined;
  };

  readonly isPending = (at: Path, except?: string): boolean =>
    this.below(at, except).some(({ settled }) => !settled?.known);

  /** The places of the unknown values, from `at` on. */
  readonly pendingBelow = (at: Path): Path[] =>
    this.below(at).flatMap(({ path, settled }) => (settled?.known ? [] : [path.slice(at.length)]));

  readonly isSecret = (at: Path): boolean => this.below(at).some(({ settled }) => settled?.known && settled.secret);

  /** A secret from the config is an output too, but of no resource. */
  readonly comesFromResource = (at: Path, except?: string): boolean =>
    this.below(at, except).some(({ settled }) => !settled?.known || settled.isFromResource);

  get all(): object[] {
    return this.below([]).map(({ input }) => input);
  }

  /** The text of every secret among them. */
  get secrets(): string[] {
    const texts = (value: unknown): string[] =>
      typeof value === "object" && value ? Object.values(value).flatMap(texts) : [String(value)];
    return this.below([]).flatMap(({ settled }) => (settled?.known && settled.secret ? texts(settled.value) : []));
  }

  async settle(): Promise<void> {
    await Promise.all(this.below([]).map(async (each) => (each.settled = await settle(each.input))));
  }

  /** `except` is a key of the place whose values are left out. */
  private below(at: Path, except?: string): { input: object; path: Path; settled?: Settled }[] {
    return [...this.found.values()].filter(
      ({ path }) => startsWith(path, at) && (!except || path[at.length] !== except),
    );
  }
}
