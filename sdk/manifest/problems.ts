import { closest, distance } from "fastest-levenshtein";
import { count, inputError, printable } from "../../provider/basics";

/** The place of a value in a manifest, with keys in their typed spelling. */
export type Path = readonly (string | number)[];

export interface Position {
  line: number;
  col: number;
}

/** A path as its author wrote it. */
export interface Place {
  label: string;
  position?: Position;
}

export function startsWith(path: Path, prefix: Path): boolean {
  return prefix.every((part, index) => path[index] === part);
}

/** ` Did you mean "x"?`, or else the names that there are. */
export function suggestion(given: string, known: readonly string[]): string {
  if (known.length === 0) return "";
  const plain = (name: string): string => name.toLowerCase().replace(/[-_]/g, "");
  const nearest = known.find((name) => plain(name) === plain(given)) ?? closest(given, [...known]);
  const isNear = distance(plain(given), plain(nearest)) <= Math.max(2, Math.floor(given.length / 4));
  return isNear ? ` Did you mean "${nearest}"?` : ` Known: ${known.join(", ")}.`;
}

/** Says that a name refers to nothing, and what it may have meant. */
export function noSuch(noun: string, given: string, known: readonly string[]): string {
  return `no such ${noun} "${given}".${suggestion(given, known)}`;
}

/** A huge manifest can have a problem in each value, and nobody reads such a list to its end. */
const MOST_PROBLEMS = 200;

/** Gathers all that is wrong with a manifest, for one report. */
export class Problems {
  /** Where a path of the converted manifest was in an older one. */
  origin: (path: Path) => Path = (path) => path;
  private readonly places = new Map<string, Place>();
  private readonly errors: (Place & { text: string })[] = [];
  private readonly faulty: Path[] = [];
  private readonly notes = new Set<string>();

  constructor(private readonly source: string) {}

  get warnings(): string[] {
    return [...this.notes];
  }

  private get isFull(): boolean {
    return this.errors.length >= MOST_PROBLEMS;
  }

  place(path: Path, place: Place): void {
    this.places.set(JSON.stringify(path), place);
  }

  addAt(place: Place, text: string): void {
    if (!this.isFull) this.errors.push({ ...place, text });
  }

  /** A value of the wrong form. It is left out of what follows, so its absence must not be reported too. */
  reject(path: Path, text: string): void {
    this.add(path, text);
    if (!this.isFull) this.faulty.push(path);
  }

  add(path: Path, text: string): void {
    const original = this.origin(path);
    const follows = this.faulty.some(
      (fault) =>
        startsWith(original, fault) ||
        (fault.length === original.length + 1 && fault.at(-1) === "root" && startsWith(fault, original)),
    );
    if (!follows) this.addAt(this.locate(original), text);
  }

  warn(path: Path, text: string): void {
    const { label, position } = this.locate(this.origin(path));
    this.notes.add(
      printable(`${this.source}${position ? `:${position.line}` : ""}: ${label ? `${label}: ` : ""}${text}`),
    );
  }

  throwIfAny(matters: (label: string) => boolean = () => true): void {
    const errors = this.errors.filter(({ label }) => matters(label));
    if (errors.length === 0) return;
    const sorted = errors.toSorted((a, b) => (a.position?.line ?? 0) - (b.position?.line ?? 0));
    const lines = new Set(
      sorted.map(
        ({ label, position, text }) =>
          `  ${position ? `${position.line}:${position.col}  ` : ""}${label ? `${label}: ` : ""}${text}`,
      ),
    );
    const amount = count(lines.size, "problem") + (this.isFull ? " or more" : "");
    throw inputError(`${this.source} has ${amount}:\n${[...lines].map(printable).join("\n")}`);
  }

  /** A missing key has the position of the nearest one above it. */
  private locate(path: Path): Place {
    for (let length = path.length; length >= 0; length--) {
      const place = this.places.get(JSON.stringify(path.slice(0, length)));
      if (!place) continue;
      const rest = path
        .slice(length)
        .map((part) => (place.position && typeof part === "string" ? yamlKey(part) : part));
      return { ...place, label: [place.label, ...rest].filter((part) => part !== "").join(".") };
    }
    return { label: path.join(".") };
  }
}

/** Typed keys are the YAML keys in camelCase. */
export function yamlKey(key: string): string {
  return key === "envFile" ? "env-file" : snakeCase(key);
}

export function snakeCase(key: string): string {
  return key.replace(/(?<=[a-z])[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
