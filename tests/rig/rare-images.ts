import { execa } from "execa";
import { onTestFinished } from "vitest";
import { FIRST_HOST, OLD_HOST } from "./project";

/**
 * Gives the first host an image until the test ends. Each plan pays for all the images of a containerd store, so those that
 * one test uses are kept on the classic store. Call it before the test makes its project, whose containers must go first.
 */
export async function borrowImage(name: "traefik" | "old-restic") {
  // A machine's own daemon has them all.
  if (!OLD_HOST) return;
  const image = `dockform-rig-${name}:latest`;
  await execa("docker", ["-H", OLD_HOST, "save", image], { buffer: false }).pipe("docker", ["-H", FIRST_HOST, "load"]);
  onTestFinished(async () => void (await execa("docker", ["-H", FIRST_HOST, "rmi", image])), 120_000);
}
