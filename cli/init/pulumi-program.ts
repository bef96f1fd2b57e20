/** Adds a Pulumi program beside a manifest. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { gzipSync } from "node:zlib";
import { isWithin, readBytes, shellWord } from "../../provider/basics";
import { packFiles } from "../../provider/command";
import { sopsOf } from "../../sdk/manifest/build";
import { readManifest } from "../../sdk/manifest/load";
import { print } from "../output";
import { ignoreOwnFiles, nameOf, writeNew } from "./files";

const NAME = "pulumi-dockform";
const ROOT = dirname(require.resolve("pulumi-dockform/package.json"));

interface Package {
  version: string;
  files: string[];
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
}

export function addPulumiProgram(manifest: string): void {
  const folder = dirname(manifest);
  const own = packageIn(ROOT) as Package;
  const existing = packageIn(folder);
  const { source, files } = sourceOfThisCopy(own, folder, existing);
  const dependencies = { ...own.peerDependencies, [NAME]: source };
  const devDependencies = Object.fromEntries(
    ["@types/node", "ts-node", "typescript"].map((name) => [name, own.devDependencies?.[name]]),
  );
  const name = nameOf(folder);
  writeNew(folder, {
    "Pulumi.yaml": `name: "${name}"\nruntime: nodejs\nmain: index.ts\n`,
    "index.ts": `import { Dockform } from "${NAME}";\n\nnew Dockform("${name}", { manifest: ${JSON.stringify(basename(manifest))} });\n`,
    ...(!existing && {
      "package.json": `${JSON.stringify({ name, private: true, dependencies, devDependencies }, null, 2)}\n`,
    }),
    ...files,
  });
  ignoreOwnFiles(folder, keyFilesOf(manifest));

  const lacking = Object.entries({ ...dependencies, ...devDependencies }).filter(
    ([each]) => existing && !sourceIn(existing, each),
  );
  const words = lacking.map(([each, version]) => ` ${shellWord(`${each}@${version}`)}`).join("");
  print(`Next: run "npm install${words}", then "pulumi up". It adopts what the hosts already run.`);
}

/**
 * The package is on no registry, where anyone could take its name. So the program depends on what this copy was
 * installed from. npm notes that nowhere for a global install, and then the project gets a packed copy.
 */
function sourceOfThisCopy(
  own: Package,
  folder: string,
  existing?: Package,
): { source: string; files?: Record<string, Buffer> } {
  const installer = /^(.*?)[/\\]node_modules[/\\]/.exec(ROOT)?.[1];
  const declared = existing && sourceIn(existing, NAME);
  const noted = installer && sourceIn(packageIn(installer), NAME);
  if (declared) return { source: declared };
  const path = noted && /^file:(.*)/.exec(noted)?.[1];
  if (noted && !path) return { source: noted };
  if (installer && path && existsSync(resolve(installer, path)))
    return { source: `file:${relative(folder, resolve(installer, path))}` };
  const archive = `vendor/${NAME}-${own.version}.tgz`;
  return { source: `file:${archive}`, files: { [archive]: pack(own) } };
}

function pack({ files }: Package): Buffer {
  const below = (name: string): string[] =>
    readdirSync(join(ROOT, name), { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => relative(ROOT, join(entry.parentPath, entry.name)));
  const paths = ["package.json", "LICENSE", ...files.flatMap((name) => (name.includes(".") ? name : below(name)))];
  return gzipSync(
    packFiles(paths.map((path) => [{ path: `package/${path}`, mode: 0o644 }, readFileSync(join(ROOT, path))])),
  );
}

function keyFilesOf(manifest: string): string[] {
  const folder = dirname(manifest);
  const { data, problems } = readManifest(manifest);
  const { ageKeyFile, pgpKeyring } = sopsOf(data, folder, problems);
  return [ageKeyFile, pgpKeyring].flatMap((path) => (path && isWithin(folder, path) ? relative(folder, path) : []));
}

function packageIn(folder: string): Package | undefined {
  const path = join(folder, "package.json");
  return existsSync(path) ? (JSON.parse(readBytes(path).toString()) as Package) : undefined;
}

function sourceIn(each: Package | undefined, name: string): string | undefined {
  return each?.dependencies?.[name] ?? each?.devDependencies?.[name];
}
