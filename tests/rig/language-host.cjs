// Stands in for Pulumi's Node language host where that is not installed: it starts the SDK's own runners of programs
// and plugins.
const { spawn } = require("node:child_process");
const { once } = require("node:events");
const grpc = require("@grpc/grpc-js");
const { LanguageRuntimeService } = require("@pulumi/pulumi/proto/language_grpc_pb");
const { GetRequiredPluginsResponse, RunPluginResponse, RunResponse } = require("@pulumi/pulumi/proto/language_pb");
const { PluginInfo } = require("@pulumi/pulumi/proto/plugin_pb");

const ALREADY_REPORTED = 32;
const pluginsEnded = [];

function run({ request }, respond) {
  const info = request.getInfo();
  const folder = info.getProgramDirectory();
  const flags = {
    monitor: request.getMonitorAddress(),
    engine: process.argv.at(-1),
    organization: request.getOrganization(),
    project: request.getProject(),
    "root-directory": info.getRootDirectory(),
    stack: request.getStack(),
    pwd: request.getPwd(),
    parallel: request.getParallel(),
  };
  const args = [
    require.resolve("@pulumi/pulumi/cmd/run", { paths: [folder] }),
    ...Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
    ...(request.getDryrun() ? ["--dry-run"] : []),
    info.getEntryPoint(),
  ];
  const env = {
    ...process.env,
    PULUMI_CONFIG: JSON.stringify(Object.fromEntries(request.getConfigMap().toArray())),
    PULUMI_CONFIG_SECRET_KEYS: JSON.stringify(request.getConfigsecretkeysList()),
    PULUMI_NODEJS_TYPESCRIPT: String(info.getOptions()?.toJavaScript().typescript !== false),
  };
  spawn(process.execPath, args, { cwd: folder, env, stdio: ["ignore", "inherit", "inherit"] }).on("exit", (code) => {
    const response = new RunResponse();
    if (code === ALREADY_REPORTED) response.setBail(true);
    else if (code !== 0) response.setError(`the program exited with code ${code}`);
    respond(null, response);
  });
}

/** As with Pulumi's own host, the plugin is killed without a warning when the engine has no more use for it. */
function runPlugin(call) {
  const { request } = call;
  const folder = request.getInfo().getProgramDirectory();
  const runner = require.resolve("@pulumi/pulumi/cmd/run-plugin", { paths: [folder] });
  const plugin = spawn(process.execPath, [runner, folder, ...request.getArgsList()], {
    cwd: request.getPwd(),
    env: Object.fromEntries(request.getEnvList().map((entry) => entry.split(/=(.*)/s, 2))),
    stdio: ["ignore", "pipe", "pipe"],
  });
  plugin.stdout.on("data", (data) => call.write(new RunPluginResponse().setStdout(data)));
  plugin.stderr.on("data", (data) => call.write(new RunPluginResponse().setStderr(data)));
  call.on("cancelled", () => plugin.kill("SIGKILL"));
  pluginsEnded.push(once(plugin, "close").then(() => call.end()));
}

const server = new grpc.Server();
server.addService(LanguageRuntimeService, {
  getPluginInfo: (_, respond) => respond(null, new PluginInfo()),
  getRequiredPlugins: (_, respond) => respond(null, new GetRequiredPluginsResponse()),
  installDependencies: (call) => call.end(),
  run,
  runPlugin,
});
server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  console.log(String(port));
});

// Pulumi's own host also ends only when the plugins' output has closed.
process.on("SIGINT", () => Promise.all(pluginsEnded).then(() => process.exit()));

// An engine that was killed cannot end its plugins.
const engine = process.ppid;
setInterval(() => process.ppid === engine || process.kill(0, "SIGKILL"), 250);
