/** Chooses each service's new tag, and works out the edits. It writes nothing. */

import { listOf, messageOf, same } from "../../provider/basics";
import { registryFor } from "../../provider/command";
import { stacksIn } from "../../sdk/manifest/model";
import { type Checks, type ImageCheck, nameOf } from "./checks";
import { type Edit, editsFor, touches } from "./edits";
import type { Piece } from "./pieces";
import { isNewMajor } from "./tags";
import { writtenImages } from "./written";

export interface UpgradeFlags {
  sameShape?: boolean;
  major?: boolean;
}

export interface Upgrade {
  row: ImageCheck;
  tag: string;
  edits: Edit[];
  error?: string;
}

/** A pattern says which tags are welcome. Without one, a tag is only an offer until a flag takes it. */
export function chosenTag({ service, tag, newerTags }: ImageCheck, { sameShape, major }: UpgradeFlags): string {
  if (service.tagPattern || major) return newerTags[0] ?? tag;
  return (sameShape && newerTags.find((newer) => !isNewMajor(tag, newer))) || tag;
}

export async function planUpgrades({ model, rows }: Checks, flags: UpgradeFlags): Promise<Upgrade[]> {
  // Stacks that are not selected may share a file with one that is.
  const written = new Map<string, Piece[]>();
  for (const { key, source } of stacksIn(model))
    for (const [service, pieces] of await writtenImages(source)) written.set(`${key} ${service}`, pieces);

  const due = rows.filter(
    (row) => !row.error && (chosenTag(row, flags) !== row.tag || (row.image.digest && row.digestChanged)),
  );
  const upgrades = due.map(async (row): Promise<Upgrade> => {
    const tag = chosenTag(row, flags);
    try {
      const digest = row.image.digest && (await registryFor(row.image, row.host.daemon).digestOf(row.image, tag));
      return { row, tag, edits: editsFor(written.get(nameOf(row)) ?? [], row.service.reference, { tag, digest }) };
    } catch (error) {
      return { row, tag, edits: [], error: messageOf(error) };
    }
  });
  return withoutSideEffects(await Promise.all(upgrades), written);
}

/** A place that several services share is edited only if each of them is to get that very edit. */
function withoutSideEffects(upgrades: Upgrade[], written: Map<string, Piece[]>): Upgrade[] {
  const gets = (name: string, edit: Edit): boolean =>
    upgrades.some(({ row, edits }) => nameOf(row) === name && edits.some((each) => same(each, edit)));
  const checked = upgrades.map((upgrade): Upgrade => {
    const others = [...written].filter(([name, pieces]) =>
      upgrade.edits.some((edit) => touches(edit, pieces) && !gets(name, edit)),
    );
    if (others.length === 0) return upgrade;
    const error = `it is written in one place with the image of ${listOf(others.map(([name]) => name))}, which would change too. Name all of them in one command, or give each service a tag of its own`;
    return { ...upgrade, edits: [], error };
  });
  return checked.every((upgrade, index) => upgrade === upgrades[index])
    ? upgrades
    : withoutSideEffects(checked, written);
}
