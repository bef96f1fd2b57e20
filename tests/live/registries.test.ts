/** Registries that this machine cannot simply ask: only the host reaches them, or trusts them. */
import { execa } from "execa";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../provider/docker/daemon";
import { send } from "../../provider/registry/http";
import { connectionsFrom } from "../../provider/registry/through-host";
import { REPO } from "../rig/examples.mts";
import { CLI, offline, Project, SECOND_HOST } from "../rig/project";
import { besideDaemon, NEEDS_REGISTRY, startRegistry } from "../rig/registry";
import { certificates, proxy } from "../rig/servers";

const PROXY = `require("http").createServer().on("connect", ({ url }, client) => {
  const [host, port] = url.split(":");
  const server = require("net").connect(port, host, () => client.write("HTTP/1.1 200 OK\\r\\n\\r\\n"));
  client.on("error", () => {}).pipe(server).on("error", () => {}).pipe(client);
}).listen(0, "127.0.0.1", function () { console.log(this.address().port); });`;

function declare(p, host, image) {
  p.write({ "default/web§/compose.yaml": { services: { app: { ...offline, image } } } });
  p.manifest({ host });
}

const bridgeAddressOf = (p) => p.docker("network", "inspect", "bridge", "--format={{(index .IPAM.Config 0).Gateway}}");
const tlsIn = (p) => ({ certificate: p.path("tls/server.pem"), key: p.path("tls/server-key.pem") });

test("a self-signed registry on a remote host's own loopback is checked", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const p = new Project({}, SECOND_HOST);
  certificates(p.path("tls"));
  const { publish } = await startRegistry(p, { tls: tlsIn(p) });
  await publish("app§:1.1", "new");
  declare(p, `tcp://127.0.0.1:${(await proxy(p.host)).port}`, await publish("app§:1.0", "old"));
  expect(JSON.parse(await p.dockform("images check --json"))).toMatchObject([{ newer_tags: ["1.1"] }]);
});

test("a registry with a private authority is checked with the certificates that the host has, and only then", async ({
  skip,
}) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const p = new Project({}, SECOND_HOST);
  const ip = await bridgeAddressOf(p);
  certificates(p.path("tls"), ip);
  const { address, publish } = await startRegistry(p, { ip, tls: { ...tlsIn(p), clientcas: [p.path("tls/ca.pem")] } });
  declare(p, p.host, `${address}/app§:1.0`);
  // That address is the daemon's own only in its network namespace.
  const check = (code) => p.run("nsenter", [...besideDaemon(p.host), "node", CLI, "images", "check"], { code });
  expect(await check(70)).toMatch(/cannot be reached: .*certificate/);

  const folder = `/c/${address}`;
  const install = `mkdir -p ${folder}; cd ${folder}; tar -x; mv ca.pem ca.crt; mv cert.pem client.cert; mv key.pem client.key`;
  const run = "docker run --rm -i --network=none -v /etc/docker/certs.d:/c busybox";
  await p.run("sh", ["-c", `tar -cC tls ca.pem cert.pem key.pem | ${run} sh -ec '${install}'`]);
  for (const tag of ["1.0", "1.1"]) await publish(`app§:${tag}`, tag);
  expect(await check(0)).toMatch(/ 1\.0 +1\.1 /);
});

test("a registry without a trusted certificate is asked only if the daemon calls it insecure", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const p = new Project({}, SECOND_HOST);
  const ip = await bridgeAddressOf(p);
  certificates(p.path("tls"), ip);
  const [plain, selfSigned] = [await startRegistry(p, { ip }), await startRegistry(p, { ip, tls: tlsIn(p) })];
  const addresses = [plain.address, selfSigned.address];
  const script = `const { connect } = require("${REPO}/dist/provider/docker/daemon");
const { findRoute } = require("${REPO}/dist/provider/registry/route");
const addresses = ${JSON.stringify(addresses)};
connect({ context: "default" }).then(async (daemon) => {
  for (const settings of [{}, { insecure: addresses }, { insecure: [], insecureRanges: ["${ip}/24"] }]) {
    Object.assign(daemon.registries, settings);
    for (const address of addresses)
      console.log(await findRoute(address, daemon).then(({ origin }) => origin.split(":")[0], () => "refused"));
  }
});`;
  const output = await p.run("nsenter", [...besideDaemon(p.host), "node", "-e", script]);
  expect(output.split("\n")).toEqual(["refused", "refused", "http", "https", "http", "https"]);
});

test("a request goes through a proxy that only the host reaches", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const p = new Project({}, SECOND_HOST);
  const { ca } = certificates(p.path("tls"));
  const { address } = await startRegistry(p, { tls: tlsIn(p) });
  const server = execa("nsenter", [...besideDaemon(p.host), "node", "-e", PROXY], { reject: false });
  onTestFinished(() => void server.kill());
  const { value: port } = await server[Symbol.asyncIterator]().next();
  const viaProxy = connectionsFrom(
    await connect({ context: "default", host: p.host }),
    new URL(`http://127.0.0.1:${port}`),
  );
  const answer = await send(new URL(`https://${address}/v2/`), {}, { tls: { ca }, connect: viaProxy });
  expect(answer.header("docker-distribution-api-version")).toBe("registry/2.0");
});
