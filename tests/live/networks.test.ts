import { describe, expect, test, vi } from "vitest";
import { detailsOf } from "../rig/compose";
import { Direct } from "../rig/direct";
import { EACH_DOCKER, external, FIRST_HOST, idle, NEEDS_RIG, Project, range } from "../rig/project";

describe.for(EACH_DOCKER)("on Docker %s", ([, host]) => {
  const it = (name: string, body: () => Promise<void>) => test(name, ({ skip }) => (host ? body() : skip(NEEDS_RIG)));

  function project(fields: object, withStack = false) {
    const p = new Project({ "default/.keep": "" }, host);
    const declare = (changed: object) =>
      p.manifest({ networks: { "edge§": changed } }, withStack ? { stacks: { "default/web§": { wait: false } } } : {});
    const app = { ...idle, networks: { "edge§": { aliases: ["shop"] } } };
    if (withStack) p.write({ "default/web§/compose.yaml": { services: { app }, networks: external("edge§") } });
    declare(fields);
    return { p, declare, direct: new Direct(p) };
  }

  it("all nine fields reach the daemon, what it fills in is no drift, and changed ones recreate it", async () => {
    const net = range();
    const fields = {
      driver: "bridge",
      options: { "com.docker.network.bridge.enable_icc": false },
      internal: true,
      attachable: true,
    };
    const ipam = {
      subnet: `${net}.0/24`,
      gateway: `${net}.9`,
      ip_range: `${net}.128/25`,
      aux_addresses: { printer: `${net}.5` },
    };
    const { p, declare, direct } = project({ ...fields, ...ipam });
    expect(await direct.converge()).toEqual(["default/edge§ create network"]);
    expect(await p.inspect("edge§")).toMatchObject({
      Driver: "bridge",
      Options: { "com.docker.network.bridge.enable_icc": "false" },
      Internal: true,
      Attachable: true,
      Labels: { "io.dockform.identifier": "t§" },
      IPAM: {
        Config: [
          {
            Subnet: ipam.subnet,
            Gateway: ipam.gateway,
            IPRange: ipam.ip_range,
            AuxiliaryAddresses: ipam.aux_addresses,
          },
        ],
      },
    });

    declare({ ipv6: true, subnet: `FD00:0${(process.pid % 4096).toString(16)}:0:0::/64` });
    const [line] = await direct.converge();
    for (const reason of [
      "internal true -> false",
      "attachable true -> false",
      "ipv6 false -> true",
      "enable_icc false -> none",
      "subnet ",
    ]) {
      expect(line).toContain(reason);
    }
    expect((await p.inspect("edge§")).EnableIPv6).toBe(true);

    await p.docker("network", "create", `--opt=com.docker.network.bridge.name=p${p.suffix}`, "parent§");
    declare({ driver: "macvlan", options: { parent: "p§" } });
    expect((await direct.converge()).join()).toContain("driver bridge -> macvlan");
    expect((await p.inspect("edge§")).Driver).toBe("macvlan");
  });

  it("a failed change brings it back, and after a good one running, stopped and foreign containers rejoin with their aliases", async () => {
    const net = range();
    const { p, declare, direct } = project({ subnet: `${net}.0/24` }, true);
    await direct.up();
    const taken = `${range()}.128/25`;
    await p.docker("network", "create", `--subnet=${taken}`, "other§");
    declare({ subnet: taken });
    await expect(direct.up()).rejects.toThrow(/overlaps.*The old network is back/);
    const network = await p.inspect("edge§");
    expect(network.IPAM.Config[0].Subnet).toBe(`${net}.0/24`);
    expect(Object.values(network.Containers)).toMatchObject([{ Name: "web§-app-1" }]);
    declare({ subnet: `${net}.0/24` });
    expect(await direct.converge()).toEqual([]);

    const foreign = ["--network=edge§", "--stop-signal=KILL", "busybox", "sleep", "86400"];
    await p.docker("run", "-d", "--name=guest§", "--network-alias=guest", `--ip=${net}.77`, ...foreign);
    await p.docker("run", "-d", "--name=asleep§", "--network-alias=sleeper", ...foreign);
    await p.docker("stop", "asleep§");
    declare({ subnet: `${net}.0/24`, internal: true });
    const effects = await p.effectsOf(async () =>
      expect(await direct.converge()).toContain(
        "default/edge§ recreate: internal false -> true; 3 containers reconnect",
      ),
    );
    expect(effects).toEqual({});
    await p.docker("start", "asleep§");
    expect(await p.docker("exec", "web§-app-1", "sh", "-ec", "ping -c1 sleeper; ping -c1 guest")).toContain(
      `${net}.77`,
    );
    expect(await p.docker("exec", "guest§", "ping", "-c1", "shop")).toContain("1 packets received");
  });

  it("a recreation keeps the subnet, and each container's address and settings, without fixing them", async () => {
    const { p, declare, direct } = project({}, true);
    const priority = host === FIRST_HOST ? { gw_priority: 5 } : {};
    const app = { ...idle, networks: { "edge§": priority } };
    const services = { a: app, b: app, c: app, d: app };
    p.write({ "default/web§/compose.yaml": { services, networks: external("edge§") } });
    await direct.up();
    const endpoints = async (names) =>
      Promise.all(
        names.map(async (name) => {
          const { IPAddress, GwPriority, IPAMConfig } = (await detailsOf(p, name)).NetworkSettings.Networks["edge§"];
          return { name, IPAddress, GwPriority, fixed: IPAMConfig?.IPv4Address };
        }),
      );
    // The first and the third address are free again, and the daemon would hand those out first.
    const [first, second, third, fourth] = (await endpoints(await p.names("container"))).sort((x, y) =>
      x.IPAddress.localeCompare(y.IPAddress),
    );
    for (const { name } of [first, third]) delete services[name.split("-")[1]];
    p.write({ "default/web§/compose.yaml": { services, networks: external("edge§") } });
    await direct.up();

    declare({ attachable: true });
    expect(await p.effectsOf(() => direct.converge())).toEqual({});
    expect(await endpoints([second.name, fourth.name])).toEqual([second, fourth]);
    expect(Object.keys((await p.inspect("edge§")).Containers)).toHaveLength(2);
  });

  it("when addresses change, the containers restart in order, and real nginx finds its upstream", async () => {
    const { p, declare, direct } = project({ subnet: `${range()}.0/24` }, true);
    const site = "server { listen 80; location / { proxy_pass http://app; } }";
    const networks = ["edge§"];
    const proxy = { configs: [{ source: "site", target: "/etc/nginx/conf.d/default.conf" }], depends_on: ["app"] };
    const [app, front] = [{}, proxy].map((more) => ({ image: "dockform-rig-nginx", networks, ...more }));
    p.write({
      "default/web§/compose.yaml": {
        services: { app, front },
        networks: external("edge§"),
        configs: { site: { content: site } },
      },
    });
    await direct.up();
    declare({ subnet: `${range()}.0/24` });
    expect((await direct.converge()).join()).toContain("addresses change, so restart web§-app-1, web§-front-1");
    await vi.waitFor(
      async () => expect(await p.docker("exec", "web§-front-1", "wget", "-qO-", "127.0.0.1")).toContain("nginx"),
      10_000,
    );
  });

  it("one that was removed or changed on the host is mended, and its containers are on it again", async () => {
    const { p, direct } = project({}, true);
    await direct.up();
    const remove = async () => {
      await p.docker("network", "disconnect", "edge§", "web§-app-1");
      await p.docker("network", "rm", "edge§");
    };
    await remove();
    expect(await direct.converge()).toEqual([
      "default/edge§ create network",
      "default/web§ recreate app: it has lost network edge§",
    ]);
    await remove();
    await p.docker(
      "network",
      "create",
      "--label=io.dockform.identifier=t§",
      "--opt=com.docker.network.driver.mtu=1400",
      "edge§",
    );
    expect(await direct.converge()).toContain(
      "default/edge§ recreate: option com.docker.network.driver.mtu 1400 -> none; 0 containers reconnect",
    );
    expect(Object.keys((await p.inspect("web§-app-1")).NetworkSettings.Networks)).toEqual(["edge§"]);
  });

  it("one without our label is used, never recreated and never removed", async () => {
    const { p, declare, direct } = project({ internal: true });
    const id = await p.docker("network", "create", "edge§");
    await expect(direct.up()).rejects.toThrow(/exists without our label.*internal false -> true/);
    declare({});
    await direct.converge();
    await direct.destroy();
    expect((await p.inspect("edge§")).Id).toBe(id);
  });

  it("an overlay network outside a Swarm is an error before anything is created", async () => {
    const { p, direct } = project({});
    p.manifest({ volumes: { "data§": {} }, networks: { "edge§": { driver: "overlay" } } });
    await expect(direct.up()).rejects.toThrow("the daemon is not a manager of a Swarm");
    expect(await p.everything()).toEqual([]);
  });
});

test("when addresses change, a stack restarts after those that it depends on, and one that fails is reported", async () => {
  const service = (script) => ({
    ...idle,
    command: ["sh", "-c", `${script} && exec sleep 86400`],
    networks: ["edge§"],
  });
  const slow = {
    ...service("sleep 1; touch /tmp/up"),
    tmpfs: ["/tmp"],
    healthcheck: { test: "test -e /tmp/up", interval: "1s", retries: 99 },
  };
  const app = { ...service("true"), depends_on: { slow: { condition: "service_healthy" } } };
  const p = new Project({
    "default/back§/compose.yaml": { services: { slow, app }, networks: external("edge§") },
    "default/a§/compose.yaml": { services: { proxy: service("[ ! -e /broken ]") }, networks: external("edge§") },
  });
  const stacks = { "default/back§": { wait: false }, "default/a§": { depends_on: ["back§"], wait: 2 } };
  const moveSubnet = () => p.manifest({ networks: { "edge§": { subnet: `${range()}.0/24` } } }, { stacks });
  const direct = new Direct(p);
  moveSubnet();
  await direct.up();
  await p.docker("exec", "a§-proxy-1", "touch", "/broken");
  moveSubnet();
  await expect(direct.up()).rejects.toThrow(
    "it is recreated, but after the restart proxy (a§-proxy-1) exited with code 1",
  );
  const runs = await p.runs();
  expect(Date.parse(runs["a§-proxy-1"].started)).toBeGreaterThan(Date.parse(runs["back§-app-1"].started));
  expect(await direct.preview()).toEqual(["default/a§ start proxy: a§-proxy-1 is stopped (exit code 1)"]);
});
