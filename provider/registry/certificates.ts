/** Finds the certificates that a daemon has for a registry: the authorities that it trusts, and its own. */

import { readdirSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { getCACertificates } from "node:tls";
import { dockerConfigFolder } from "../docker/config";
import type { Daemon } from "../docker/daemon";
import { mountPoint } from "../docker/helper";
import { withShell } from "../docker/shell";
import type { TlsSettings } from "./http";

/** By name. As in Docker's `certs.d`, a `.crt` holds authorities, and a `.cert` belongs to the `.key` of its name. */
export type CertificateFiles = [name: string, content: string][];

/** Prints the name and the content of each file in the registry's folder, and of the system's lists of authorities. */
const PRINT_FILES =
  `cd ${mountPoint("etc")}; for file in "docker/certs.d/$(tr -d '\\0')"/* ssl/certs/ca-certificates.crt ` +
  `pki/ca-trust/extracted/pem/tls-ca-bundle.pem; do printf '%s\\0' "$file"; cat "$file" 2>/dev/null; printf '\\0'; done`;

/** Docker Desktop and rootless Docker take them from the user's own folders. */
export function certificatesHere(registry: string): CertificateFiles {
  const roots = ["/etc/docker", dockerConfigFolder(), join(homedir(), ".config", "docker")];
  return roots.flatMap((root): CertificateFiles => {
    const folder = join(root, "certs.d", registry);
    try {
      return readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "utf8")]);
    } catch {
      // It is missing, or only root may read it. The daemon's own are then read through a helper.
      return [];
    }
  });
}

export async function certificatesOnHost(daemon: Daemon, registry: string): Promise<CertificateFiles> {
  const mounts = [{ volume: "etc", folder: "/etc", readOnly: true }];
  const words = (await withShell(daemon, mounts, (shell) => shell.run(PRINT_FILES, [registry]))).split("\0");
  return words.flatMap(
    (name, at): CertificateFiles => (at % 2 === 0 && words[at + 1] ? [[name, words[at + 1] as string]] : []),
  );
}

export function tlsWith(files: CertificateFiles): TlsSettings {
  const authorities = files.filter(([name]) => /\.(crt|pem)$/.test(name)).map(([, content]) => content);
  const [certName, cert] = files.find(([name]) => name.endsWith(".cert")) ?? [];
  const [, key] = files.find(([name]) => name === certName?.replace(/cert$/, "key")) ?? [];
  return {
    ...(authorities.length > 0 && { ca: [...getCACertificates(), ...getCACertificates("system"), ...authorities] }),
    ...(key && { cert, key }),
  };
}
