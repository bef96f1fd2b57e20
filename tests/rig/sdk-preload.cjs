// The stand-ins load this before the SDK's runners. It spares each start the parts of the SDK that the tests do not use.
const { createRequire, Module } = require("node:module");
const { withoutCompiler } = require("../../dist/provider/pulumi/without-compiler");

const inSdk = createRequire(process.argv[1]);

// No program of the tests drives Pulumi itself or packs its code for a cloud function, and none is traced.
delete process.env.TRACEPARENT;
const TRACING = "resources sdk-trace-base sdk-trace-node exporter-zipkin instrumentation instrumentation-grpc";
const UNUSED = ["../../automation", "../../runtime/closure/codePaths"];
for (const name of [...UNUSED, ...TRACING.split(" ").map((part) => `@opentelemetry/${part}`)]) {
  const file = inSdk.resolve(name);
  require.cache[file] = Object.assign(new Module(file), { loaded: true });
}

// Only the serialising of a function needs the TypeScript compiler, and V8's debugger, which turns the compile cache off.
// The SDK then fetches both by itself.
inSdk("../../runtime/closure/v8Hooks").isInitializedAsync = async () => undefined;
withoutCompiler(() => inSdk("../../runtime/closure/parseFunction"));
