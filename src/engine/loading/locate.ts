/** From what a caller names to a folder, and to what that folder says that it holds, or said when it was stored. */
import type { SmaltiError } from "../../contract/errors.ts";
import { invalid, show } from "../../contract/options.ts";
import type { ModelKind } from "../../contract/types.ts";
import { Inventory } from "../weights/cache/inventory.ts";
import { weightsKey } from "../weights/cache/records.ts";
import { type Checkpoint, CONFIG_FILE, filesOf, INDEX_FILE } from "../weights/checkpoint.ts";
import { readManifest } from "../weights/download.ts";
import { type Folder, NotFoundError } from "../weights/hosts/folder.ts";
import { hubOf } from "../weights/hosts/host.ts";
import { type Manifest, STANDARD, variantsOf } from "../weights/manifest.ts";
import { ChunkLoadError } from "./chunks.ts";
import { foldersOf, type Hosts, orStored, type Source } from "./sources.ts";

export type { Hosts, Source };

/** If it is `stored`, its host has failed, and is asked nothing that the cache can answer. */
export type Located = { folder: Folder; stored?: boolean } & ({ manifest: Manifest } | { checkpoint: Checkpoint });

export interface Search {
  /** By default, whichever it is. */
  kind?: ModelKind;
  variant?: unknown;
  /** A model that is stored whole is taken as it is, and its host is not asked for a newer one. */
  preferStored?: unknown;
  signal: AbortSignal;
}

async function contentsOf(given: Folder, { hubUrl }: Hosts, { kind, variant, signal }: Search): Promise<Located> {
  const hub = hubOf(given.locate(""), hubUrl);
  const folder = hub ? await (await import("../weights/hosts/hub.ts")).pinned(given, hub, signal) : given;
  try {
    return { folder, manifest: await readManifest(folder, signal) };
  } catch (error) {
    if (!(error instanceof NotFoundError)) throw error;
    if (variant !== undefined && !(typeof variant === "string" && /^[\w-]+$/.test(variant)))
      throw invalid(`variant cannot be ${show(variant)}. Pass a name such as "fp16".`);
    const { describe } = await import("./diffusers/loader.ts");
    const checkpoint = await describe({ folder, signal, variant }, kind);
    if (checkpoint) return { folder, checkpoint };
    throw new NotFoundError(error.code, `${error.message} Nor is there a diffusers ${INDEX_FILE} or ${CONFIG_FILE}.`);
  }
}

async function locate(hosts: Hosts, source: Source, search: Search): Promise<Located> {
  const [folder, otherwise] = foldersOf(hosts, source, search.kind) as [Folder, Folder?];
  if ("id" in source) return { folder, manifest: await readManifest(folder, search.signal) };
  return contentsOf(folder, hosts, search).catch((error: unknown) => {
    if (!otherwise || (error as SmaltiError).code !== "DOWNLOAD_FAILED" || error instanceof ChunkLoadError) throw error;
    return contentsOf(otherwise, hosts, search);
  });
}

function hasVariant(checkpoint: Checkpoint, variant: unknown): boolean {
  const own = filesOf(checkpoint).map(({ path }) => path.match(/\.([^./]+?)(-\d+-of-\d+)?\.\w+$/)?.[1]);
  return variant === undefined || (variant === STANDARD ? !own.some(Boolean) : own.includes(variant as string));
}

/** The model as it last loaded, if all of its weights are still in the cache. */
async function locateStored(hosts: Hosts, source: Source, { kind, variant }: Search): Promise<Located | undefined> {
  for (const folder of foldersOf(hosts, source, kind).filter(({ remote }) => remote)) {
    const inventory = await Inventory.at(folder.locate(""));
    for (const { manifest, checkpoint, entries } of inventory.records.filter(
      (own) => own.kind === (kind ?? own.kind),
    )) {
      const files = manifest && variantsOf(manifest).get((variant ?? STANDARD) as string);
      if (files && inventory.has(files.map(weightsKey))) return { folder, manifest, stored: true };
      if (checkpoint && hasVariant(checkpoint, variant) && inventory.has(Object.keys(entries)))
        return { folder, checkpoint, stored: true };
    }
  }
  return undefined;
}

export const withLocated = <T>(
  hosts: Hosts,
  source: Source,
  search: Search,
  use: (located: Located) => Promise<T>,
): Promise<T> =>
  orStored(
    (signal) => locate(hosts, source, { ...search, signal }),
    () => locateStored(hosts, source, search),
    search.signal,
    use,
    search.preferStored,
  );
