/** A document that Compose has printed means the same when it goes back to Compose. No daemon is contacted. */
import { execa } from "execa";
import { expect } from "vitest";
import { readable } from "../../provider/compose/read-back";
import { onEachCompose } from "../rig/compose";
import { folder } from "../rig/folder";

const app = {
  image: "busybox",
  command: ["echo", "a$$b", ""],
  blkio_config: {
    weight_device: [{ path: "/dev/sda", weight: 400 }],
    device_read_bps: [{ path: "/dev/sda", rate: "1mb" }],
  },
  deploy: {
    resources: { limits: { cpus: "0.5" }, reservations: { devices: [{ capabilities: ["gpu"], count: "all" }] } },
  },
  extra_hosts: ["one:::1", "two:host-gateway"],
  memswap_limit: -1,
  stop_grace_period: "1m30s",
  ulimits: { core: 0, nofile: { soft: 0, hard: 5 }, memlock: { soft: -1, hard: -1 } },
  volumes: [{ type: "tmpfs", target: "/t", tmpfs: { size: "1m", mode: 0o1777 } }],
};

onEachCompose((it, compose) => {
  it("limits, devices and sizes keep their hash", async () => {
    const cwd = folder();
    const config = async (service, flag) => {
      const input = JSON.stringify({ name: "t", services: { app: service } });
      return (await execa(compose, ["-f", "-", "config", flag], { cwd, input })).stdout;
    };
    const printed = JSON.parse(await config(app, "--format=json")).services.app;
    expect(await config(readable(printed), "--hash=app")).toBe(await config(app, "--hash=app"));
  });
});
