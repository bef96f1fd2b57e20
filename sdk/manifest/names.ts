import type { Path, Problems } from "./problems";

/** The manual's rule for the names of stacks, networks and filesets. */
export function checkName(name: string, at: Path, problems: Problems): void {
  if (!/^[a-z0-9_.-]+$/.test(name) || /^\.+$/.test(name)) {
    problems.add(at, 'the name takes lower-case letters, digits, "_", "." and "-" only');
  }
}

export function checkVolumeName(name: string, at: Path, problems: Problems): void {
  if (!/^[A-Za-z0-9][\w.-]+$/.test(name)) {
    problems.add(
      at,
      `"${name}" is no volume name: Docker takes two or more letters, digits, "_", "." and "-", starting with a letter or digit`,
    );
  } else if (name.startsWith("dockform-record-")) {
    problems.add(at, 'volume names that start with "dockform-record-" are reserved');
  }
}

/** Without discovery a context's name is no folder's, and may be any that Docker takes. */
export function checkContextName(name: string, isFolder: boolean, at: Path, problems: Problems): void {
  if (isFolder && !/^[a-z0-9_-]+$/.test(name))
    problems.add(at, 'the name takes lower-case letters, digits, "_" and "-" only');
  else if (!/^[\w-][\w.+-]*$/.test(name))
    problems.add(at, 'the name takes letters, digits, "_", ".", "+" and "-" only');
}

/** The context in a key such as `context/stack`. It is empty for a bare name. */
export function contextOf(key: string): string {
  return key.slice(0, Math.max(key.indexOf("/"), 0));
}
