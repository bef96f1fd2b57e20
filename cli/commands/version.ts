import { VERSION } from "../../provider/system/version";
import { print } from "../output";

export async function version(): Promise<void> {
  print(`dockform ${VERSION} (pulumi-dockform, on Node ${process.versions.node}, ${process.platform}/${process.arch})`);
}
