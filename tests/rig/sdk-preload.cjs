// The stand-ins load this before the SDK's runners. It spares each start two things that only the serialising of a function
// needs, and that the SDK then fetches by itself: the TypeScript compiler, and V8's debugger, which turns the compile cache off.
const { withoutCompiler } = require("../../dist/provider/pulumi/without-compiler");

const inSdk = require("node:module").createRequire(process.argv[1]);
inSdk("../../runtime/closure/v8Hooks").isInitializedAsync = async () => undefined;
withoutCompiler(() => inSdk("../../runtime/closure/parseFunction"));
