// Runs the program on its input under Pulumi's mocks, and prints the resources that it registered.
const { readFileSync } = require("node:fs");
const pulumi = require("@pulumi/pulumi");

const outputsOf = (type, name) =>
  ({
    "hcloud:index/server:Server": { ipv4Address: "192.0.2.1", name },
    "tls:index/privateKey:PrivateKey": { privateKeyOpenssh: `private ${name}`, publicKeyOpenssh: `public ${name}` },
    "pulumi-nodejs:dynamic/dockform:Volume": { generation: 7 },
    "pulumi-nodejs:dynamic/dockform:Network": { generation: 7, existingId: "" },
  })[type];
const idOf = (type, name) =>
  `${type.includes("docker:index") ? "docker." : ""}${type.split(":").at(-1)} ${name.split(" ")[0]}`;

const mocks = {
  newResource: ({ type, name, inputs }) => ({ id: "1", state: { ...inputs, ...outputsOf(type, name) } }),
  call: ({ inputs }) => inputs,
};
pulumi.runtime.setMocks(mocks).then(() => {
  // Mocks are not told a resource's options, so they are read from the request.
  const monitor = pulumi.runtime.getMonitor();
  const register = monitor.registerResource.bind(monitor);
  const resources = [];
  monitor.registerResource = (request, answer) => {
    const [type, name] = [request.getType(), request.getName()];
    resources.push({
      type,
      name,
      aliases: request.getAliasesList().map((alias) => alias.getSpec()?.getName() ?? alias.getUrn().split("::").at(-1)),
      id: idOf(type, name),
      inputs: request.getObject().toJavaScript(),
      after: request
        .getDependenciesList()
        .map((urn) => idOf(...urn.split("::").slice(-2)))
        .sort(),
      provider: request.getProvider(),
      retainOnDelete: request.getRetainondelete(),
      ignoreChanges: request.getIgnorechangesList(),
      replacementTrigger: request.getReplacementTrigger()?.toJavaScript(),
    });
    return register(request, answer);
  };
  new Function("require", "exports", readFileSync(0, "utf8"))(require, {});
  process.once("beforeExit", () =>
    console.log(JSON.stringify(resources.filter(({ type }) => type !== "pulumi:pulumi:Stack"))),
  );
});
