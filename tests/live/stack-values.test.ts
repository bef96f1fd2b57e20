/** A stack's values reach its containers and its builds, and steer none of the programs that deploy it. */
import { chmodSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { CURRENT_COMPOSE, onEachCompose, oneStack, useDockerConfig } from "../rig/compose";
import { offline } from "../rig/project";
import { LOGIN, NEEDS_REGISTRY, startRegistry } from "../rig/registry";
import { certificates, proxy } from "../rig/servers";

const STEERING = {
  DOCKER_HOST: "unix:///nowhere.sock",
  DOCKER_CONTEXT: "nowhere",
  DOCKER_CONFIG: "/nowhere",
  DOCKER_TLS_VERIFY: "1",
  DOCKER_CERT_PATH: "/certs/client",
  BUILDX_BUILDER: "nowhere",
  PATH: "/bin:/nowhere",
};

onEachCompose((it, compose) => {
  it("values with the names of Docker's settings reach a build and a container", async () => {
    const inline = { ...STEERING, DOCKER_API_VERSION: "1.0", PASSWORD: ` 'a"$b \\n#\n$c ` };
    if (compose !== CURRENT_COMPOSE) delete inline.DOCKER_API_VERSION;
    const app = {
      ...offline,
      image: undefined,
      build: { context: ".", args: ["DOCKER_HOST"] },
      environment: [...Object.keys(inline), "URL"],
    };
    const { p, file, exec, direct } = oneStack({ services: { app } }, { compose, entry: { environment: { inline } } });
    file("Dockerfile", "FROM busybox\nARG DOCKER_HOST\nENV BUILT=$DOCKER_HOST§");
    file("environment.env", "PASSWORD=default\nURL=db:${PASSWORD}");
    await direct.converge();
    const wanted = Object.entries({ ...inline, URL: `db:${inline.PASSWORD}` }).map((entry) => entry.join("="));
    expect((await p.inspect("web§-app-1")).Config.Env).toEqual(expect.arrayContaining(wanted));
    expect(await exec("app", "echo $BUILT")).toBe(`${STEERING.DOCKER_HOST}§`);
  });
});

test("over TLS, a build gets its secrets, its keys and its limits, and the stack's certificates are only values", async () => {
  const build = {
    context: ".",
    secrets: ["inline", "from-env-file", "file"],
    ssh: ["id=./id"],
    ulimits: { core: { soft: 0, hard: 0 } },
  };
  const secrets = {
    inline: { environment: "DOCKER_CERT_PATH" },
    "from-env-file": { environment: "TOKEN" },
    file: { file: "./token" },
  };
  const app = { ...offline, image: undefined, build, environment: ["DOCKER_CERT_PATH"] };
  const { p, file, exec, direct } = oneStack({ services: { app }, secrets });
  const { port } = await proxy(p.host, certificates(p.path("tls")));
  const stacks = { "default/web§": { wait: false, environment: { inline: STEERING } } };
  p.manifest({ host: `tcp://127.0.0.1:${port}` }, { stacks });
  vi.stubEnv("DOCKER_TLS_VERIFY", "1");
  vi.stubEnv("DOCKER_CERT_PATH", p.path("tls"));
  await p.run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", "default/web§/id"]);
  file("environment.env", "TOKEN='+env file'");
  file("token", "+file");
  const mounts = [...build.secrets.map((id) => `secret,id=${id}`), "ssh,id=id,required"].map(
    (each) => `--mount=type=${each}`,
  );
  file("Dockerfile", `FROM busybox\nRUN ${mounts.join(" ")} cd /run/secrets; cat ${build.secrets.join(" ")} >/v; : §`);
  await direct.converge();
  vi.stubEnv("DOCKER_TLS_VERIFY", "");
  expect(await exec("app", "cat /v; echo; echo $DOCKER_CERT_PATH")).toBe("/certs/client+env file+file\n/certs/client");
});

test("a pull's credential helper gets the deployer's keys, and the container the app's", async ({ skip }) => {
  if (NEEDS_REGISTRY) skip(NEEDS_REGISTRY);
  const inline = { AWS_ACCESS_KEY_ID: "the-apps", AWS_PROFILE: "the-apps" };
  const { p, file, edit, exec, direct } = oneStack({}, { entry: { environment: { inline } } });
  const { address, auths, publish } = await startRegistry(p, { login: true });
  const config = useDockerConfig(p, CURRENT_COMPOSE, { auths });
  const image = await publish("app§:1", "one");
  const answer = JSON.stringify({ Username: LOGIN.username, Secret: LOGIN.password });
  p.write({
    "bin/docker-credential-cloud": `#!/bin/sh\necho "$AWS_ACCESS_KEY_ID$AWS_PROFILE$AWS_REGION" >>${p.path("seen")}; echo '${answer}'`,
  });
  chmodSync(p.path("bin/docker-credential-cloud"), 0o755);
  await p.run("sh", ["-c", `cat >${config}/config.json`], {
    input: JSON.stringify({ credHelpers: { [address]: "cloud" } }),
  });
  vi.stubEnv("PATH", `${p.path("bin")}:${process.env.PATH}`);
  vi.stubEnv("AWS_ACCESS_KEY_ID", "the-deployers");
  for (const name of ["AWS_PROFILE", "AWS_REGION"]) vi.stubEnv(name, undefined);
  file("environment.env", "AWS_REGION=the-apps");
  edit({ services: { app: { ...offline, image, environment: ["AWS_ACCESS_KEY_ID"] } } });
  await direct.up();
  expect(new Set(p.read("seen").trim().split("\n"))).toEqual(new Set(["the-deployers"]));
  expect(await exec("app", "echo $AWS_ACCESS_KEY_ID")).toBe("the-apps");
});
