import { VERSION } from "../../provider/basics";
import { print } from "../output";

export async function version(): Promise<void> {
  print(`dockform ${VERSION} (pulumi-dockform, on Node ${process.versions.node}, ${process.platform}/${process.arch})`);
}
