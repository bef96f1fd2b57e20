import { resolve } from "node:path";
import { shownPath } from "../../provider/basics";
import { canMatch, isInside, isReserved, normalisePatterns } from "../../provider/projects";
import { isFolder } from "./discovery";
import type { FilesetModel } from "./model";
import { checkName, checkVolumeName } from "./names";
import type { Path, Problems } from "./problems";
import type { FilesetData } from "./schema";

export interface FilesetOwner {
  /** `context`, or `context/stack`. */
  key: string;
  at: Path;
  stack?: { name: string; discovered: Map<string, string> };
}

/** The discovered filesets of a stack, changed and joined by the declared ones. */
export function filesetsOf(
  owner: FilesetOwner,
  declared: Record<string, FilesetData>,
  baseDir: string,
  problems: Problems,
): FilesetModel[] {
  const found = owner.stack?.discovered ?? new Map<string, string>();
  return [...new Set([...found.keys(), ...Object.keys(declared)])].map((name) => {
    const at = [...owner.at, "filesets", name];
    const data = Object.hasOwn(declared, name) ? (declared[name] as FilesetData) : {};
    const discovered = found.get(name);
    if (!discovered) checkName(name, at, problems);

    const source = data.source ? resolve(baseDir, data.source) : discovered;
    if (source && !isFolder(source))
      problems.add([...at, "source"], `${shownPath(source)} is not a folder. The path is from the manifest's folder.`);
    if (!source && !data.content) problems.add([...at, "source"], 'is required, unless the fileset has "content"');
    for (const path of Object.keys(data.content ?? {})) {
      const place = [...at, "content", path];
      if (!isInside(path)) problems.add(place, 'must be a relative path inside the volume, such as "conf/app.conf"');
      else if (isReserved(path)) problems.add(place, "has a name that is reserved in a volume");
    }
    const volume = data.targetVolume || (discovered ? `${owner.stack?.name}_${name}` : "");
    if (volume) checkVolumeName(volume, [...at, "targetVolume"], problems);
    else problems.add([...at, "targetVolume"], "is required");

    const exclude = normalisePatterns(data.exclude ?? []);
    for (const pattern of exclude.filter((each) => !canMatch(each) || each.startsWith("!"))) {
      problems.warn(
        [...at, "exclude"],
        `"${pattern}" has no effect: patterns match the whole relative path, and "!" negates nothing`,
      );
    }
    const listed = Array.isArray(data.restartServices)
      ? [...new Set(data.restartServices.map((each) => each.trim()).filter(Boolean))]
      : undefined;
    if (discovered && listed?.length === 0) {
      problems.warn(
        [...at, "restartServices"],
        "an empty list has no effect: a discovered fileset restarts the attached services",
      );
    }
    if (data.reload && data.applyMode === "cold") {
      problems.add([...at, "reload"], "cannot go with a cold sync, which stops the services");
    }
    const { user, group, fileMode, dirMode, preserveExisting } = data.ownership ?? {};
    const octal = (digits?: string): number | undefined =>
      digits === undefined ? undefined : Number.parseInt(digits, 8);
    return {
      at,
      stack: owner.stack && owner.key,
      restart: listed?.length
        ? listed
        : data.restartServices === "attached" || discovered || data.reload
          ? "attached"
          : [],
      spec: {
        key: `${owner.key}/${name}`,
        volume,
        source,
        content: data.content ?? {},
        targetPath: data.targetPath ?? "/",
        exclude,
        ownership: data.ownership && {
          user,
          group,
          fileMode: octal(fileMode),
          dirMode: octal(dirMode),
          preserveExisting,
        },
        cold: data.applyMode === "cold",
        reload: data.reload,
        onDrift: data.onDrift ?? "keep",
      },
    };
  });
}
