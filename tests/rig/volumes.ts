import { FIRST_HOST, Project } from "./project";

/** Prints all that a restore must bring back. */
export const FINGERPRINT = `stat -c '%a %u:%g' .; find . -mindepth 1 | sort | while read -r f; do
stat -c '%N %F %a %u:%g %h' "$f"; [ -L "$f" ] || stat -c %Y "$f"; [ -L "$f" ] || [ ! -f "$f" ] || md5sum "$f"; done`;

/** A project whose volume `data§` exists, and holds what the script writes. */
export async function withVolume(script: string, host = FIRST_HOST) {
  const p = new Project({}, host);
  p.manifest({ volumes: { "data§": {} } });
  await p.docker("volume", "create", "--label=io.dockform.identifier=t§", "data§");
  await p.inVolume("data§", script);
  return p;
}

export function user(p: Project, name: string) {
  return p.docker(
    "run",
    "-d",
    `--name=${name}`,
    "--network=none",
    "--stop-signal=KILL",
    "-v",
    "data§:/v",
    "busybox",
    "sleep",
    "86400",
  );
}
