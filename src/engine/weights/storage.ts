/** Which models the cache holds. A model is stored once its manifest is, and that is written last. */
import type { StoredModel } from "../../types.ts";
import { forget, recall, remember, rememberedKeys } from "./cache.ts";
import { MANIFEST_FILE, type Manifest, parseManifest } from "./manifest.ts";

const MANIFEST = "manifest:";

export const weightsKey = (sha256: string): string => `sha256:${sha256}`;

export async function storedManifest(location: string): Promise<Manifest | undefined> {
  const bytes = await recall(MANIFEST + location);
  try {
    return bytes && parseManifest(bytes, location);
  } catch {
    return undefined; // Damaged. The next load replaces it.
  }
}

async function storedManifests(): Promise<Manifest[]> {
  const locations = (await rememberedKeys())
    .filter((key) => key.startsWith(MANIFEST))
    .map((key) => key.slice(MANIFEST.length));
  return (await Promise.all(locations.map(storedManifest))).filter((manifest) => manifest !== undefined);
}

/** Deletes those of a former manifest's files that no stored model uses. */
async function dropFiles(former: Manifest | undefined): Promise<void> {
  const used = new Set((await storedManifests()).flatMap(({ files }) => files.map(({ sha256 }) => sha256)));
  for (const { sha256 } of former?.files ?? []) if (!used.has(sha256)) await forget(weightsKey(sha256));
}

/** Call this after the weights are cached, so that an interrupted update leaves the old version whole. */
export async function storeManifest({ location, ...manifest }: Manifest): Promise<void> {
  const former = await storedManifest(location);
  if (await remember(MANIFEST + location, new TextEncoder().encode(JSON.stringify(manifest)))) await dropFiles(former);
}

export async function listStored(): Promise<StoredModel[]> {
  const keys = new Set(await rememberedKeys());
  return (await storedManifests())
    .filter(({ files }) => files.every(({ sha256 }) => keys.has(weightsKey(sha256))))
    .map(({ architecture: id, kind, location, files }) => ({
      id,
      kind,
      url: location.slice(0, -MANIFEST_FILE.length),
      bytes: files.reduce((sum, { bytes }) => sum + bytes, 0),
    }));
}

export async function removeStored(url: string): Promise<void> {
  const location = `${url.replace(/\/$/, "")}/${MANIFEST_FILE}`;
  const former = await storedManifest(location);
  await forget(MANIFEST + location);
  await dropFiles(former);
}
