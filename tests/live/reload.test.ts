/** A fileset's `reload`, on real nginx. */
import { expect, test } from "vitest";
import { detailsOf, oneStack } from "../rig/compose";
import { external, offline } from "../rig/project";
import { until } from "../rig/servers";

const site = (text) => `server { listen 80; return 200 "${text}"; }`;

const document = {
  services: {
    proxy: {
      image: "dockform-rig-nginx",
      network_mode: "none",
      restart: "unless-stopped",
      volumes: ["web§_conf:/etc/nginx/conf.d:ro"],
    },
    follower: { ...offline, depends_on: { proxy: { condition: "service_started", restart: true } } },
  },
  volumes: external("web§_conf"),
};

async function nginx(reload) {
  const entry = { wait: 1, filesets: { conf: { reload } } };
  const stack = oneStack(document, { entry });
  stack.file("volumes/conf/site.conf", site("one"));
  await stack.direct.up();
  const serves = (text) =>
    until(async () => (await stack.exec("proxy", "wget -qO- 127.0.0.1").catch(() => "")) === text);
  return { ...stack, serves, entry };
}

test("a signal reaches nginx, restarts nothing, and leaves its restart policy in force", async () => {
  const { p, file, exec, direct, serves } = await nginx("SIGHUP");
  file("volumes/conf/site.conf", site("two"));
  expect(await direct.preview()).toContain("default/web§/conf update site.conf; reload proxy");
  expect(await p.effectsOf(() => direct.converge())).toEqual({});
  await serves("two");

  await exec("proxy", "kill 1").catch(() => "the shell may end with the container");
  await until(async () => (await detailsOf(p, "web§-proxy-1")).RestartCount === 1);
  await serves("two");
});

test("a command that fails puts the old files back, with or without rollback, and is not blamed for a service", async () => {
  const { p, file, edit, direct, serves, entry } = await nginx(["nginx", "-s", "reload"]);
  for (const [rollback, old, mended] of [
    [false, "one", "two"],
    [true, "two", "three"],
  ]) {
    p.manifest({}, { stacks: { "default/web§": { ...entry, rollback } } });
    const effects = await p.effectsOf(async () => {
      file("volumes/conf/site.conf", site(mended).replace('";', '"'));
      await expect(direct.up()).rejects.toThrow(
        /the reload command of web§-proxy-1 exited with code 1\..*old files are back.*unexpected "}"/s,
      );
      expect(await p.inVolume("web§_conf", "cat site.conf")).toBe(site(old));
      await serves(old);

      file("volumes/conf/site.conf", site(mended));
      await direct.converge();
      await serves(mended);
    });
    expect(effects).toEqual({});
    expect(await p.names("volume")).toEqual(["dockform-record-t§", "web§_conf"]);
  }

  // The reload needs a service that fails in the same run.
  file("volumes/conf/site.conf", "server { location / { proxy_pass http://app:no-port; } }");
  edit({ ...document, services: { ...document.services, app: { ...offline, command: ["false"] } } });
  await expect(direct.up()).rejects.toThrow(/^default\/web§: app \(web§-app-1\) exited with code 1(?!.*reload)/s);
});

test("a file that is mounted by subpath restarts its service, whatever the fileset asks for", async () => {
  const mount = (subpath) => ({ type: "volume", source: "web§_conf", target: "/m", volume: { subpath } });
  const command = ["sh", "-c", "! grep broken /m && exec sleep 86400"];
  const services = {
    file: { ...offline, command, volumes: [mount("./a/f")] },
    folder: { ...offline, volumes: [mount("a")] },
    other: { ...offline, volumes: [mount("g")] },
  };
  const entry = { wait: 1, filesets: { conf: { reload: ["true"], restart_services: ["folder"] } } };
  const { p, file, exec, direct } = oneStack({ services, volumes: external("web§_conf") }, { entry });
  for (const name of ["a/f", "g"]) file(`volumes/conf/${name}`, "one");
  await direct.up();
  file("volumes/conf/a/f", "two");
  const edit = async () =>
    expect(await direct.converge()).toEqual(["default/web§/conf update a/f; restart file; reload folder"]);
  expect(await p.effectsOf(edit)).toEqual({ "web§-file-1": "restarted" });
  file("volumes/conf/a/f", "broken");
  await expect(direct.up()).rejects.toThrow("Rolled back");
  expect([await exec("file", "cat /m"), await exec("folder", "cat /m/f")]).toEqual(["two", "two"]);
});
