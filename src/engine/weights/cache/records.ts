/** The cache's records. Each names a model, and the entries that hold its weights. docs/formats.md defines them. */
import type { ModelKind } from "../../../contract/types.ts";
import { type Checkpoint, type Component, filesOf, piecesOf } from "../checkpoint.ts";
import { withoutQuery } from "../hosts/host.ts";
import { MANIFEST_FILE, type Manifest, parseManifest, variantsOf, type WeightFile } from "../manifest.ts";
import { readCache, readRecord, writeCache, writeTextWithDigest } from "./store.ts";

const MANIFEST = "manifest:";
const FIRST_CHECKPOINT = "checkpoint:";
/** Release 0.1.0 reads every record under its own prefix as version 1, and may run on the same origin. */
const CHECKPOINT = "published:";
export const DOWNLOAD = "download:";

/** Their sizes, by key. */
export type Entries = Record<string, number>;

/** What any record says. */
export interface Owner {
  id: string;
  kind: ModelKind;
  url: string;
  entries: Entries;
  /** The model is whole if the cache has all the keys of any one of these. */
  sufficient: string[][];
}

export interface StoredRecord extends Owner {
  key: string;
  manifest?: Manifest;
  checkpoint?: Checkpoint;
}

export const weightsKey = ({ sha256 }: WeightFile): string => `sha256:${sha256}`;

export const entriesOf = (files: WeightFile[]): Entries =>
  Object.fromEntries(files.map((file) => [weightsKey(file), file.bytes]));

export function manifestRecord(manifest: Manifest): StoredRecord {
  const { architecture: id, kind, location, encoder } = manifest;
  const variants = [...variantsOf(manifest).values()];
  return {
    key: MANIFEST + location,
    id,
    kind,
    url: location.slice(0, -MANIFEST_FILE.length),
    entries: entriesOf([...variants.flat(), ...(encoder?.files ?? [])]),
    sufficient: variants.map((files) => files.map(weightsKey)),
    manifest,
  };
}

export function checkpointRecord(checkpoint: Checkpoint): StoredRecord {
  const { architecture: id, kind, url } = checkpoint;
  const pieces = filesOf(checkpoint).flatMap(piecesOf);
  const entries = Object.fromEntries(pieces.map(({ key, from, to }) => [key, to - from]));
  return { key: `${CHECKPOINT}${kind}:${url}`, id, kind, url, entries, sufficient: [Object.keys(entries)], checkpoint };
}

export function writeRecord({ key, manifest, checkpoint }: StoredRecord): Promise<boolean> {
  if (!manifest) return writeTextWithDigest(key, JSON.stringify(checkpoint));
  return writeCache(key, new TextEncoder().encode(JSON.stringify({ ...manifest, location: undefined })));
}

export async function storedManifest(location: string): Promise<Manifest | undefined> {
  const bytes = await readCache(MANIFEST + location);
  try {
    return bytes && parseManifest(bytes, location);
  } catch {
    return undefined; // Damaged. The next load replaces it.
  }
}

type FirstCheckpoint = Omit<Checkpoint, "version"> & { version: 1; autoencoder: Component };

/** Version 1 read every file whole, always had an autoencoder, and kept any query in its address. */
function upgraded({ autoencoder, ...first }: FirstCheckpoint): Checkpoint {
  const components = { autoencoder, ...first.components };
  for (const file of filesOf({ components })) file.ranges = [[0, file.bytes]];
  return { ...first, version: 2, url: withoutQuery(first.url), components };
}

/** Undefined if the entry is no record, is damaged, or is of a later version. */
async function recordAt(key: string): Promise<StoredRecord | undefined> {
  if (key.startsWith(MANIFEST)) {
    const manifest = await storedManifest(key.slice(MANIFEST.length));
    return manifest && manifestRecord(manifest);
  }
  if (key.startsWith(CHECKPOINT) || key.startsWith(FIRST_CHECKPOINT)) {
    const stored = await readRecord<Checkpoint | FirstCheckpoint>(key);
    const checkpoint = stored?.version === 1 ? upgraded(stored) : stored;
    return checkpoint?.version === 2 ? { ...checkpointRecord(checkpoint), key } : undefined;
  }
  const download = key.startsWith(DOWNLOAD) ? await readRecord<Owner & { version: number }>(key) : undefined;
  return download?.version === 1 ? { ...download, key } : undefined;
}

export const recordsAmong = async (keys: Iterable<string>): Promise<StoredRecord[]> =>
  (await Promise.all([...keys].map(recordAt))).filter((record) => record !== undefined);
