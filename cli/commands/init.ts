import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { DockformError } from "../../provider/errors";
import { shownPath } from "../../provider/system/text";
import { firstFile, isFolder } from "../../sdk/manifest/discovery";
import { findManifest, MANIFEST_NAMES } from "../../sdk/manifest/load";
import type { GlobalOptions } from "../options";
import { print } from "../output";

export async function init(dir: string, options: GlobalOptions & { pulumi?: boolean }): Promise<void> {
  if (!isFolder(dir)) throw new DockformError("input", `${dir} is not an existing folder`);
  if (options.pulumi) {
    const manifest = findManifest(options.manifest ?? dir);
    const folder = dirname(manifest);
    const { "package.json": own, ...program } = pulumiProgram(nameOf(folder), basename(manifest));
    const hasPackage = existsSync(join(folder, "package.json"));
    write(folder, hasPackage ? program : { ...program, "package.json": own as string });
    const packages = hasPackage
      ? " @pulumi/pulumi @pulumi/docker pulumi-dockform typescript@5 ts-node @types/node@22"
      : "";
    return print(`Next: run "npm install${packages}", then "pulumi up". It adopts what the hosts already run.`);
  }
  const existing = firstFile(dir, MANIFEST_NAMES);
  if (existing) throw new DockformError("input", `${shownPath(resolve(existing))} already exists`);
  write(dir, project(nameOf(dir)));
  print('Next: run "dockform apply", then open http://localhost:8080.');
}

function write(folder: string, files: Record<string, string>): void {
  const taken = Object.keys(files).filter((name) => existsSync(join(folder, name)));
  if (taken.length > 0)
    throw new DockformError("input", `nothing was written, because these already exist: ${taken.join(", ")}`);
  for (const [name, text] of Object.entries(files)) {
    const path = resolve(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { flag: "wx" });
    print(`created ${shownPath(path)}`);
  }
}

function nameOf(folder: string): string {
  return (
    basename(resolve(folder))
      .toLowerCase()
      .replace(/[^a-z0-9]+/g, "-")
      .replace(/^-|-$/g, "") || "my-project"
  );
}

function project(name: string): Record<string, string> {
  // The folder names the project and the fileset's volume, which other projects on the daemon must not share.
  const stack = `default/${name}-hello`;
  return {
    "dockform.yml": `# Labels all that this manifest creates. Choose it before the first apply.
identifier: "${name}"

# Each context is a Docker daemon, and a folder with one stack in each subfolder.
contexts:
  default: {}
  # production:
  #   host: ssh://deploy@example.com
`,
    [`${stack}/compose.yaml`]: `services:
  web:
    image: busybox
    command: [httpd, -f, -p, "80", -h, /www]
    stop_signal: SIGKILL
    restart: unless-stopped
    ports:
      - 127.0.0.1:\${PORT}:80
    volumes:
      - site:/www:ro

volumes:
  # The folder volumes/site is synced into this volume.
  site:
    name: ${name}-hello_site
    external: true
`,
    [`${stack}/environment.env`]: "PORT=8080\n",
    [`${stack}/volumes/site/index.html`]: "<h1>Hello from Dockform</h1>\n",
  };
}

function pulumiProgram(name: string, manifest: string): Record<string, string> {
  const own = require("pulumi-dockform/package.json") as {
    version: string;
    peerDependencies: Record<string, string>;
    devDependencies: Record<string, string>;
  };
  const dependencies = { ...own.peerDependencies, "pulumi-dockform": `^${own.version}` };
  const devDependencies = Object.fromEntries(
    ["@types/node", "ts-node", "typescript"].map((each) => [each, own.devDependencies[each]]),
  );
  return {
    "Pulumi.yaml": `name: "${name}"\nruntime: nodejs\nmain: index.ts\n`,
    "package.json": `${JSON.stringify({ name, private: true, dependencies, devDependencies }, null, 2)}\n`,
    "index.ts": `import { Dockform } from "pulumi-dockform";

// Without "backend", volumes and networks become @pulumi/docker resources. Switching touches no host.
new Dockform("${name}", { manifest: ${JSON.stringify(manifest)}, backend: "builtin" });
`,
  };
}
