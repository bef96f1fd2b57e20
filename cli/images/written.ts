/** Finds where each service's image is written: through anchors, `extends`, `include` and variables. */

import { existsSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { type Document, isAlias, isMap, isScalar, isSeq } from "yaml";
import { parseYamlFile, readRawText, type StackSource } from "../../provider/basics";
import { envFilesOf, readSource } from "../../provider/projects";
import { type Piece, piecesOf, type Variables } from "./pieces";

const DEEPEST = 20;

/** By service. Secrets that this machine cannot read count as setting nothing. */
export async function writtenImages(source: StackSource): Promise<Map<string, Piece[]>> {
  const overrides = new Map<string, Piece>();
  const note = (values: Iterable<[string, string | undefined]>, origin: string): void => {
    for (const [name, text = ""] of values) overrides.set(name, { text, origin: `${name} in ${origin}` });
  };
  note(Object.entries(process.env), "this command's environment");
  note(Object.entries(source.inline), "the manifest");
  for (const each of source.secrets) {
    const read = await readSource(each, source.sops).catch(() => undefined);
    if (read) note(read.values, read.origin);
  }

  const variables = { envFiles: envFilesOf(source), override: (name: string) => overrides.get(name) };
  const images = new Map(source.files.flatMap((path) => new ComposeFile(path, variables, 0).images()));
  for (const [name, service] of Object.entries(
    (source.compose?.services ?? {}) as Record<string, { image?: string }>,
  )) {
    if (!service?.image) continue;
    const pieces = piecesOf(service.image, "", 0, variables);
    images.set(
      name,
      pieces.map((piece) => (piece.place?.file === "" ? { text: piece.text, origin: "the manifest" } : piece)),
    );
  }
  return images;
}

class ComposeFile {
  private readonly text: string;
  private readonly document: Document;

  constructor(
    private readonly path: string,
    private readonly variables: Variables,
    private readonly depth: number,
  ) {
    this.text = readRawText(path).text;
    this.document = parseYamlFile(this.text, path)[0];
  }

  images(): [service: string, pieces: Piece[]][] {
    const services = this.child(this.document.contents, "services");
    const names = isMap(services) ? services.items.map(({ key }) => String(key)) : [];
    const own = names.flatMap((name): [string, Piece[]][] => {
      const pieces = this.imageOf(name);
      return pieces ? [[name, pieces]] : [];
    });
    return [...this.included().flatMap((file) => file.images()), ...own];
  }

  private imageOf(name: string, trail: string[] = []): Piece[] | undefined {
    const service = this.child(this.child(this.document.contents, "services"), name);
    const image = this.child(service, "image");
    if (isScalar(image) && image.range) {
      const offset = this.text.indexOf(String(image.value), image.range[0]);
      const isAsWritten = offset >= 0 && offset < image.range[1];
      return isAsWritten ? piecesOf(String(image.value), realpathSync(this.path), offset, this.variables) : [];
    }
    const base = this.child(service, "extends");
    const [other] = this.textsOf(isMap(base) ? this.child(base, "service") : base);
    const [path] = this.textsOf(this.child(base, "file"));
    if (!other || trail.includes(name)) return undefined;
    return path ? this.open(path, this.variables)?.imageOf(other) : this.imageOf(other, [...trail, name]);
  }

  private included(): ComposeFile[] {
    const list = this.child(this.document.contents, "include");
    return (isSeq(list) ? list.items : []).flatMap((entry) => {
      const paths = this.textsOf(isMap(entry) ? this.child(entry, "path") : entry);
      const named = this.textsOf(this.child(entry, "env_file"));
      const own = (named.length > 0 ? named : [`${dirname(paths[0] ?? "")}/.env`]).map((path) =>
        resolve(dirname(this.path), path),
      );
      const variables = { ...this.variables, envFiles: [...own.filter(existsSync), ...this.variables.envFiles] };
      return paths.flatMap((path) => this.open(path, variables) ?? []);
    });
  }

  private open(relative: string, variables: Variables): ComposeFile | undefined {
    const path = resolve(dirname(this.path), relative);
    return this.depth < DEEPEST && existsSync(path) ? new ComposeFile(path, variables, this.depth + 1) : undefined;
  }

  /** A map's value, which may be behind an alias or come from a merge key. */
  private child(parent: unknown, key: string): unknown {
    const resolved = (node: unknown): unknown => (isAlias(node) ? node.resolve(this.document) : node);
    const map = resolved(parent);
    if (!isMap(map)) return undefined;
    if (map.has(key)) return resolved(map.get(key, true));
    const merged = resolved(map.get("<<", true));
    return (isSeq(merged) ? merged.items : [merged]).map((each) => this.child(each, key)).find(Boolean);
  }

  private textsOf(node: unknown): string[] {
    return (isSeq(node) ? node.items : [node]).flatMap((each) => (isScalar(each) ? [String(each.value)] : []));
  }
}
