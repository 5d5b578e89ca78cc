/** From what a caller names to a folder, and to what that folder says that it holds, or said when it was stored. */
import { type ErrorCode, SmaltiError } from "../../contract/errors.ts";
import { invalid, show } from "../../contract/options.ts";
import type { ModelKind } from "../../contract/types.ts";
import { METHODS } from "../catalog.ts";
import { Inventory } from "../weights/cache/inventory.ts";
import { weightsKey } from "../weights/cache/records.ts";
import { type Checkpoint, CONFIG_FILE, filesOf, INDEX_FILE } from "../weights/checkpoint.ts";
import { readManifest } from "../weights/download.ts";
import { type Folder, localFolder, NotFoundError } from "../weights/hosts/folder.ts";
import { filesBehind, hubFolder, hubOf, remoteFolder } from "../weights/hosts/host.ts";
import { TIMEOUTS } from "../weights/hosts/retries.ts";
import { MANIFEST_FILE, type Manifest, STANDARD, variantsOf } from "../weights/manifest.ts";
import { ChunkLoadError } from "./chunks.ts";

/** "owner/name" may be a path on the page's own site, or a repository, so it comes as both. */
export type Source = { id: string } | { url: string; repository?: string } | { files: Map<string, Blob> };

/** Where the catalogue's models are: under one folder, except for the files listed by their folder. */
export interface Hosts {
  weightsUrl: string;
  moved?: Record<string, Record<string, string>>;
  hubUrl?: string;
}

/** If it is `stored`, its host has failed, and is asked nothing that the cache can answer. */
export type Located = { folder: Folder; stored?: boolean } & ({ manifest: Manifest } | { checkpoint: Checkpoint });

export interface Search {
  /** By default, whichever it is. */
  kind?: ModelKind;
  variant?: unknown;
  signal: AbortSignal;
}

/** What a host can cause by its answers. */
const HOST_FAULTS: ErrorCode[] = ["DOWNLOAD_FAILED", "CORRUPT_WEIGHTS", "INVALID_MODEL"];

export function bundledFolder({ weightsUrl, moved }: Hosts, id: string, kind?: ModelKind): Folder {
  const entries = kind ? METHODS[kind] : [...METHODS.generator, ...METHODS.tokenizer];
  const entry = entries.find((own) => own.id === id);
  if (entry) return remoteFolder(weightsUrl).at(entry.folder, moved?.[entry.folder]);
  const cure = `Pass a model folder's URL, a repository's owner/name, or one of: ${[...new Set(entries.map((own) => own.id))].join(", ")}.`;
  throw new SmaltiError("UNKNOWN_MODEL", `There is no ${kind ?? "model"} ${show(id)}. ${cure}`);
}

/** In the order in which they are tried. */
function foldersOf(hosts: Hosts, source: Source, kind?: ModelKind): Folder[] {
  if ("id" in source) return [bundledFolder(hosts, source.id, kind)];
  if ("files" in source)
    return [localFolder(source.files, [MANIFEST_FILE, INDEX_FILE, CONFIG_FILE], "a Smalti or diffusers model folder")];
  const named = remoteFolder(filesBehind(source.url, hosts.hubUrl));
  return source.repository ? [named, hubFolder(source.repository, hosts.hubUrl)] : [named];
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

/** Gives `use` what the host has now. If that fails or is slow to be found, a model that is stored whole takes its place. */
export async function withLocated<T>(
  hosts: Hosts,
  source: Source,
  search: Search,
  use: (located: Located) => Promise<T>,
): Promise<T> {
  const { signal } = search;
  if (!(await locateStored(hosts, source, search))) return use(await locate(hosts, source, search));
  const impatient = AbortSignal.any([signal, AbortSignal.timeout(1000 * TIMEOUTS.silence)]);
  try {
    return await use(await locate(hosts, source, { ...search, signal: impatient }));
  } catch (error) {
    signal.throwIfAborted();
    const slow = error === impatient.reason;
    if (!slow && !HOST_FAULTS.includes((error as SmaltiError).code)) throw error;
    const stored = await locateStored(hosts, source, search);
    if (stored) return use(stored).catch((own: unknown) => Promise.reject(slow ? own : error));
    return slow ? use(await locate(hosts, source, search)) : Promise.reject(error);
  }
}
