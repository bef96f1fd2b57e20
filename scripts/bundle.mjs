// Packs the backup scheduler into the one file that is copied into its container on a host.
import { build } from "esbuild";

/** The scheduler talks to a local socket, and starts no program. Some of these are loaded whether or not they are used. */
const UNUSED = /^(ssh2|@grpc\/.*|protobufjs|tar-fs|execa|pidtree|simple-zstd|yaml)$/;

await build({
  entryPoints: ["dist/provider/backups/scheduler-main.js"],
  outfile: "dist/scheduler.js",
  bundle: true,
  platform: "node",
  target: "node22",
  // Otherwise it would hold its modules' paths, and a build elsewhere would look like a new version.
  minify: true,
  logLevel: "error",
  plugins: [
    {
      name: "leave out",
      setup({ onResolve, onLoad }) {
        onResolve({ filter: UNUSED }, ({ path }) => ({ path, namespace: "unused" }));
        onLoad({ filter: /./, namespace: "unused" }, () => ({ contents: "module.exports = {};" }));
      },
    },
  ],
});
