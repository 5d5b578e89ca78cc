/** Which models the cache holds. A model is stored once its manifest is, and that is written last. */
import type { StoredModel } from "../../contract/types.ts";
import { cachedKeys, deleteCached, readCache, writeCache } from "./cache.ts";
import { bytesOf, MANIFEST_FILE, type Manifest, parseManifest, variantsOf, type WeightFile } from "./manifest.ts";

const MANIFEST = "manifest:";

export const weightsKey = (sha256: string): string => `sha256:${sha256}`;

export async function storedManifest(location: string): Promise<Manifest | undefined> {
  const bytes = await readCache(MANIFEST + location);
  try {
    return bytes && parseManifest(bytes, location);
  } catch {
    return undefined; // Damaged. The next load replaces it.
  }
}

export async function storedManifests(): Promise<Manifest[]> {
  const locations = (await cachedKeys())
    .filter((key) => key.startsWith(MANIFEST))
    .map((key) => key.slice(MANIFEST.length));
  return (await Promise.all(locations.map(storedManifest))).filter((manifest) => manifest !== undefined);
}

/** Each of these sets downloads on its own. */
const fileSets = (manifest: Manifest): WeightFile[][] => [
  ...variantsOf(manifest).values(),
  manifest.encoder?.files ?? [],
];

const allFiles = (manifest: Manifest): WeightFile[] => fileSets(manifest).flat();

/** Deletes those of a former manifest's files that no stored model uses. */
async function dropFiles(former: Manifest | undefined): Promise<void> {
  const used = new Set((await storedManifests()).flatMap(allFiles).map(({ sha256 }) => sha256));
  for (const { sha256 } of former ? allFiles(former) : [])
    if (!used.has(sha256)) await deleteCached(weightsKey(sha256));
}

/** Call this after the weights are cached, so that an interrupted update leaves the old version whole. */
export async function storeManifest({ location, ...manifest }: Manifest): Promise<void> {
  const former = await storedManifest(location);
  if (await writeCache(MANIFEST + location, new TextEncoder().encode(JSON.stringify(manifest))))
    await dropFiles(former);
}

export async function listManifests(): Promise<StoredModel[]> {
  const keys = new Set(await cachedKeys());
  const isWhole = (files: WeightFile[]): boolean => files.every(({ sha256 }) => keys.has(weightsKey(sha256)));
  return (await storedManifests()).flatMap((manifest) => {
    const { architecture: id, kind, location } = manifest;
    const bytes = bytesOf(fileSets(manifest).filter(isWhole).flat());
    return bytes ? [{ id, kind, url: location.slice(0, -MANIFEST_FILE.length), bytes }] : [];
  });
}

export async function removeManifest(url: string): Promise<void> {
  const location = `${url.replace(/\/$/, "")}/${MANIFEST_FILE}`;
  const former = await storedManifest(location);
  await deleteCached(MANIFEST + location);
  await dropFiles(former);
}
