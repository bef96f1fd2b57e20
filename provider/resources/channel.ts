/**
 * Carries a component's desired state from the program to the provider, over a socket that only the user can reach.
 * Each resource needs all of it, whichever of them `--target` selects, and as an input it would be sent with each.
 */

import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";
import type { DesiredComponent } from "../plan/desired";
import { exportPlainTexts, importPlainTexts } from "../secrets/sops";
import { exportMasking, importMasking, type Masking } from "../system/masking";
import { runManifests } from "../system/own-command";
import { scratchPath } from "../system/scratch";

/** The outline is there at once. The complete state follows when the stacks are rendered, and is rejected if that fails. */
export interface Delivery {
  outline: Promise<DesiredComponent>;
  complete: Promise<DesiredComponent>;
}

interface Message {
  component: DesiredComponent;
  masking: Masking;
  manifests: string[];
  plainTexts: ReturnType<typeof exportPlainTexts>;
}

/** The program has a fault, which it reports itself. */
export class ProgramFailed extends Error {}

export function serveComponent({ outline, complete }: Delivery): { address: string; close: () => void } {
  const address = scratchPath("desired");
  const lineOf = (component: DesiredComponent): string => {
    const known = { masking: exportMasking(), manifests: [...runManifests], plainTexts: exportPlainTexts() };
    return `${JSON.stringify({ component, ...known } satisfies Message)}\n`;
  };
  const server = createServer(async (socket) => {
    socket.on("error", () => undefined);
    try {
      socket.write(lineOf(await outline));
      socket.end(lineOf(await complete));
    } catch {
      socket.end();
    }
  });
  server.listen(address).unref();
  return { address, close: () => void server.close() };
}

export function fetchComponent(address: string): Delivery {
  const lines = createInterface({ input: connect(address) })[Symbol.asyncIterator]();
  const next = async (): Promise<DesiredComponent> => {
    const { value, done } = await lines.next();
    if (done) throw new ProgramFailed();
    const { component, masking, manifests, plainTexts } = JSON.parse(value) as Message;
    importMasking(masking);
    importPlainTexts(plainTexts);
    for (const manifest of manifests) runManifests.add(manifest);
    return component;
  };
  const outline = next();
  const complete = outline.then(next);
  complete.catch(() => undefined);
  return { outline, complete };
}
