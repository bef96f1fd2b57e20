import picomatch from "picomatch";

/** Trimmed, without blanks and duplicates, sorted, and with `dir/` as `dir/**`: the form that the index stores. */
export function normalisePatterns(patterns: string[]): string[] {
  const trimmed = patterns.map((pattern) => pattern.trim()).filter(Boolean);
  return [...new Set(trimmed.map((pattern) => (pattern.endsWith("/") ? `${pattern}**` : pattern)))].sort();
}

/** Patterns match the whole relative path, which never starts with "/" or "./". */
export function canMatch(pattern: string): boolean {
  return !/^\.?\//.test(pattern);
}

export function excluding(patterns: string[]): (path: string) => boolean {
  // picomatch would read these characters as a regular expression's; to Dockform they are plain.
  const globs = patterns
    .filter(canMatch)
    .map((pattern) => pattern.replace(/\\.|[()|"]/g, (found) => (found.length > 1 ? found : `\\${found}`)));
  if (globs.length === 0) return () => false;
  const matches = picomatch(globs, { dot: true, nonegate: true, noextglob: true, posix: true, windows: false });
  return (path) => matches(path);
}

/** macOS writes one into each folder that someone looks at. No fileset has it, and no service reads it. */
export function isFinderFile(path: string): boolean {
  return path === ".DS_Store" || path.endsWith("/.DS_Store");
}
