import { deferring } from "../system/deferred-modules";

/** Pulumi's SDK loads the TypeScript compiler, to serialise functions. The command's program has none to serialise. */
export function withoutCompiler<Library>(loadSdk: () => Library): Library {
  return deferring([["@pulumi/pulumi", "./typescript-shim"]], loadSdk);
}
