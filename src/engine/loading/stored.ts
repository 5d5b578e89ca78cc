/** Finds a model in the cache, by the address that it was loaded from. */
import type { ModelKind } from "../../contract/types.ts";
import { Inventory } from "../weights/cache/inventory.ts";
import { weightsKey } from "../weights/cache/records.ts";
import { type Checkpoint, COMPONENT, filesOf, LORA, pathWithout } from "../weights/checkpoint.ts";
import type { Folder } from "../weights/hosts/folder.ts";
import { type Manifest, STANDARD, variantsOf } from "../weights/manifest.ts";
import { replacedIn, type WeightOptions } from "./form.ts";
import { foldersOf, type Hosts, linkedFile, type Source } from "./sources.ts";

/** If it is `stored`, its host has failed, and is asked nothing that the cache can answer. */
export type Located = { folder: Folder; stored?: boolean } & ({ manifest: Manifest } | { checkpoint: Checkpoint });

export interface Wanted extends Pick<WeightOptions, "variant" | "components"> {
  /** By default, whichever it is. */
  kind?: ModelKind;
}

function hasVariant(checkpoint: Checkpoint, variant: unknown): boolean {
  const own = filesOf(checkpoint).map(({ path }) => path.match(/\.([^./]+?)(-\d+-of-\d+)?\.\w+$/)?.[1]);
  return variant === undefined || (variant === STANDARD ? !own.some(Boolean) : own.includes(variant as string));
}

/** The model at this path as it last loaded, if all of its weights are still in the cache. */
export async function locateStoredIn(
  folder: Folder,
  path: string,
  { kind, variant }: Wanted,
): Promise<Located | undefined> {
  if (!folder.remote) return undefined;
  const inventory = await Inventory.at(folder.locate(path));
  for (const { manifest, checkpoint, entries } of inventory.records.filter((own) => own.kind === (kind ?? own.kind))) {
    const files = manifest && variantsOf(manifest).get((variant ?? STANDARD) as string);
    if (files && inventory.has(files.map(weightsKey))) return { folder, manifest, stored: true };
    if (
      checkpoint &&
      ![LORA, COMPONENT].includes(checkpoint.architecture) &&
      hasVariant(checkpoint, variant) &&
      inventory.has(Object.keys(entries))
    )
      return { folder, checkpoint, stored: true };
  }
  return undefined;
}

export async function locateStored(hosts: Hosts, source: Source, search: Wanted): Promise<Located | undefined> {
  const linked = linkedFile(source);
  for (const folder of foldersOf(hosts, source, search.kind)) {
    const lone = linked && (await locateStoredIn(folder, linked, search));
    const found = lone || (await locateStoredIn(folder, pathWithout(replacedIn(search)), search));
    if (found) return found;
  }
  return undefined;
}
