import { activeContextInPlaceOf } from "../../provider/docker/active-context";
import { print } from "../output";

/** The `host` that a new manifest's context needs on this machine, if any. */
export function hostOfActiveContext(context: string): string | undefined {
  const active = activeContextInPlaceOf({ context });
  // A `host` cannot bring a Docker context's TLS data along.
  if (!active || active.tls) return undefined;
  print(`The manifest gets the host of your active Docker context, "${active.dockerContext}": ${active.url}`);
  return active.url;
}
