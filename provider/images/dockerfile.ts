/** Reads what a service's Dockerfile takes from its build contexts, and where it runs programs. */

import { existsSync } from "node:fs";
import { isAbsolute, resolve } from "node:path";
import type { Dockerfile, Instruction, JSONInstruction, ModifiableInstruction } from "dockerfile-ast";
import { type Build, literal } from "../compose/document";
import { readBytes } from "../system/text";

/** Missing for a context that is no folder of this machine. */
export function dockerfilePathOf(build: Build): string | undefined {
  const context = literal(build.context ?? "");
  return isAbsolute(context) ? resolve(context, literal(build.dockerfile ?? "Dockerfile")) : undefined;
}

/** Empty if the Dockerfile is not on this machine. */
export function dockerfileTextOf(build: Build): string {
  const path = dockerfilePathOf(build);
  return build.dockerfile_inline ?? (path && existsSync(path) ? readBytes(path).toString() : "");
}

/** The paths and patterns that it copies or mounts from the context of this name, or from the main one. */
export function sourcesOf(build: Build, context?: string): string[] {
  return instructionsOf(build).flatMap((instruction) => {
    if (instruction.getKeyword() === "RUN") {
      const mounts = flagsOf(instruction, "mount").map((mount) => new URLSearchParams(mount.replaceAll(",", "&")));
      return mounts
        .filter((mount) => (mount.get("type") ?? "bind") === "bind" && (mount.get("from") ?? undefined) === context)
        .map((mount) => mount.get("source") ?? mount.get("src") ?? ".");
    }
    if (!["COPY", "ADD"].includes(instruction.getKeyword()) || flagsOf(instruction, "from")[0] !== context) return [];
    const listed = (instruction as JSONInstruction).getJSONStrings();
    const words = listed.length > 0 ? listed : instruction.getArguments();
    return words.slice(0, -1).map((word) => word.getValue().replace(/["']/g, ""));
  });
}

/** What may be an image that it starts or copies from. That may come through an argument. */
export function imagesNamedBy(build: Build): string[] {
  const named = instructionsOf(build).flatMap((instruction) => {
    const [first = ""] = instruction.getArguments().map((word) => word.getValue());
    if (instruction.getKeyword() === "ARG") return first.split("=").slice(1);
    return instruction.getKeyword() === "FROM" ? [first] : flagsOf(instruction, "from");
  });
  return [...named, ...Object.values(build.args ?? {}).flatMap((value) => value ?? [])];
}

/** Whether a `RUN` needs the platform that is built for. A stage on `$BUILDPLATFORM` does not, nor one made from it. */
export function runsOnTarget(build: Build): boolean {
  const instructions = instructionsOf(build);
  const nativeStages = new Set<string | undefined>();
  let isNative = false;
  for (const instruction of instructions) {
    if (instruction.getKeyword() === "RUN" && !isNative) return true;
    if (instruction.getKeyword() !== "FROM") continue;
    const [base, , name] = instruction.getArguments().map((word) => word.getValue().toLowerCase());
    isNative =
      flagsOf(instruction, "platform").some((each) => each.includes("BUILDPLATFORM")) || nativeStages.has(base);
    if (isNative && name) nativeStages.add(name);
  }
  return instructions.length === 0;
}

function instructionsOf(build: Build): Instruction[] {
  const { DockerfileParser } = require("dockerfile-ast") as typeof import("dockerfile-ast");
  const parsed: Dockerfile = DockerfileParser.parse(dockerfileTextOf(build));
  return parsed.getInstructions();
}

function flagsOf(instruction: Instruction, name: string): string[] {
  const flags = (instruction as Partial<ModifiableInstruction>).getFlags?.() ?? [];
  return flags.filter((flag) => flag.getName() === name).map((flag) => flag.getValue() ?? "");
}
