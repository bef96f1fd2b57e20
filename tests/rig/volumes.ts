import { onTestFinished } from "vitest";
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

/** Debian's getfattr and setfattr, since busybox has neither. */
export const withAttributeTools = (p: Project, volume: string, script: string, host = p.host) =>
  p.docker(
    ...["-H", host, "run", "--rm", "--network=none", "--cap-add=SYS_ADMIN", "-v", `${volume}:/v`, "-w", "/v"],
    ...["dockform-rig-tar", "sh", "-ec", script],
  );

/** Samba's permissions, a file capability, an ACL, attributes on folders and on a read-only file, and a 64 MB hole. */
export const ATTRIBUTES = `mkdir share; echo a >share/doc; echo b >program; ln share/doc twin; chown 5:6 share/doc program
setfattr -n security.NTACL -v 0x00ff0a00 share/doc; setfattr -n user.note -v grüß share; setfattr -n trusted.t -v 1 .
setfattr -n security.capability -v 0x0100000200040000000000000000000000000000 program; chmod 444 share/doc
setfattr -n system.posix_acl_access -v 0x0200000001000600ffffffff02000400e803000004000400ffffffff10000400ffffffff20000000ffffffff program
echo head >sparse; truncate -s 64M sparse; echo tail >>sparse`;

/** Prints all of that. */
export const ATTRIBUTES_KEPT = `for f in . share share/doc twin program sparse; do
stat -c '%n %a %u:%g %h' $f; getfattr -d -m - -e hex $f | sort; done; md5sum sparse; du -m sparse | awk '{ print $1 < 9 ? "hole" : "filled" }'`;

/** The flags of `docker volume create` for an ext4 disk of its own, with blocks of 1 kB. */
export async function onOwnDisk(p: Project) {
  await p.run("sh", ["-ec", "truncate -s 20M disk; mkfs.ext4 -q -b 1024 disk"]);
  const device = await p.run("losetup", ["-f", "--show", "disk"]);
  onTestFinished(async () => void (await p.run("losetup", ["-d", device])));
  return ["-o", "type=ext4", "-o", `device=${device}`];
}
