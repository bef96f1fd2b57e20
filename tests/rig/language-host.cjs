// Stands in for Pulumi's Node language host where that is not installed: it starts the SDK's own runners of programs
// and plugins.
const { spawn } = require("node:child_process");
const { once } = require("node:events");
const { serve } = require("./grpc-server.cjs");

const ALREADY_REPORTED = 32;
const PRELOAD = `--require=${__dirname}/sdk-preload.cjs`;
const pluginsEnded = [];

/** Most starts are only asked what needs the empty answer, and so do without the types of the messages. */
const EMPTY = { serializeBinary: () => Buffer.alloc(0) };
const loadMessages = () => require("@pulumi/pulumi/proto/language_pb");

async function run(bytes, { send }) {
  const messages = loadMessages();
  const request = messages.RunRequest.deserializeBinary(bytes);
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
    PRELOAD,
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
  const program = spawn(process.execPath, args, { cwd: folder, env, stdio: ["ignore", "inherit", "inherit"] });
  const [code] = await once(program, "exit");
  const response = new messages.RunResponse();
  if (code === ALREADY_REPORTED) response.setBail(true);
  else if (code !== 0) response.setError(`the program exited with code ${code}`);
  send(response);
}

/** As with Pulumi's own host, the plugin is killed without a warning when the engine has no more use for it. */
async function runPlugin(bytes, { send, onCancel }) {
  const messages = loadMessages();
  const request = messages.RunPluginRequest.deserializeBinary(bytes);
  const folder = request.getInfo().getProgramDirectory();
  const runner = require.resolve("@pulumi/pulumi/cmd/run-plugin", { paths: [folder] });
  const plugin = spawn(process.execPath, [PRELOAD, runner, folder, ...request.getArgsList()], {
    cwd: request.getPwd(),
    env: Object.fromEntries(request.getEnvList().map((entry) => entry.split(/=(.*)/s, 2))),
    stdio: ["ignore", "pipe", "pipe"],
  });
  plugin.stdout.on("data", (data) => send(new messages.RunPluginResponse().setStdout(data)));
  plugin.stderr.on("data", (data) => send(new messages.RunPluginResponse().setStderr(data)));
  onCancel(() => plugin.kill("SIGKILL"));
  const ended = once(plugin, "close");
  pluginsEnded.push(ended);
  await ended;
}

const methods = {
  GetPluginInfo: (_, { send }) => send(EMPTY),
  GetRequiredPlugins: (_, { send }) => send(EMPTY),
  InstallDependencies: () => undefined,
  Run: run,
  RunPlugin: runPlugin,
};
serve(methods, (port) => console.log(String(port)));

// Pulumi's own host also ends only when the plugins' output has closed.
process.on("SIGINT", () => Promise.all(pluginsEnded).then(() => process.exit()));

// An engine that was killed cannot end its plugins.
const engine = process.ppid;
setInterval(() => process.ppid === engine || process.kill(0, "SIGKILL"), 250);
