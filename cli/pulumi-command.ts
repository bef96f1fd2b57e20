import type { PulumiCommand } from "@pulumi/pulumi/automation";
import { DockformError, findProgram, messageOf } from "../provider/basics";
import { pulumiCommandClass } from "../provider/command";
import { remark } from "./output";

const PULUMI_ADVICE = "Install it from https://www.pulumi.com/docs/install/ and put it on PATH.";

/** The `pulumi` on PATH, or else one that the SDK installs under ~/.pulumi. */
export async function pulumiCommand(): Promise<PulumiCommand> {
  const isOnPath = findProgram("pulumi") !== undefined;
  const notice = setTimeout(() => isOnPath || remark("Installing the Pulumi CLI, once."), 1500);
  try {
    return await pulumiCommandClass()[isOnPath ? "get" : "install"]();
  } catch (error) {
    const problem = isOnPath
      ? "the pulumi on PATH does not work"
      : "pulumi is not on PATH, and downloading it failed. This machine may be offline";
    throw new DockformError("tool", `${problem} (${messageOf(error).split("\n")[0]}). ${PULUMI_ADVICE}`, error);
  } finally {
    clearTimeout(notice);
  }
}
