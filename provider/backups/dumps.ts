/** Runs a backup's dump commands. Each is whole on the host's disk before restic sees it, so half a dump is never stored. */

import { text } from "node:stream/consumers";
import { execute } from "../docker/exec";
import { counting } from "../docker/frames";
import { type Container, listProject, replicasOf } from "../docker/inventory";
import type { Shell } from "../docker/shell";
import type { Host } from "../host/host";
import { sizeOf } from "../system/changes";
import { DockformError, rethrowAbout } from "../system/errors";
import { during } from "../system/progress";
import type { DumpSpec } from "../system/specs";
import { stallLimit, within } from "../system/time-limit";
import { DUMPS } from "./catalog";

export function takeDump(host: Host, shell: Shell, dump: DumpSpec): Promise<void> {
  const work = async (setDetail: (detail: string) => void): Promise<void> => {
    const { id } = await containerFor(host, dump);
    let bytes = 0;
    const input = counting(execute(host.daemon, id, dump.command, { user: dump.user }), (total) => {
      bytes = total;
      setDetail(sizeOf(total));
    });
    const store = ["sh", "-c", 'umask 77; cat >"$0" && stat -c %s "$0"', `${DUMPS}/${dump.file}`];
    const stored = Number(await text(execute(host.daemon, shell.id, store, { input })));
    if (bytes === 0) throw new DockformError("tool", "its command printed nothing");
    if (stored !== bytes) throw new DockformError("tool", `only ${stored} of its ${bytes} bytes arrived`);
  };
  return within(stallLimit(), () => during(`dumping ${dump.file}`, work)).catch(
    rethrowAbout(`the dump ${dump.file} failed`),
  );
}

export async function containerFor(host: Host, { stack, service }: DumpSpec): Promise<Container> {
  const projects = (await host.record()).all("stacks").filter(([, { key }]) => key === stack);
  const containers = await Promise.all(projects.map(([project]) => listProject(host.daemon.docker, project)));
  const running = replicasOf(containers.flat(), service).find(({ state }) => state === "running");
  if (!running) throw new DockformError("tool", `${service} of ${stack} is not running`);
  return running;
}
