/** Reads a folder's files: streamed, verified, and cached only once they are known to be whole. */
import { SmaltiError } from "../../contract/errors.ts";
import { readCache, writeCache } from "./cache.ts";
import { sha256 } from "./digest.ts";
import type { Folder } from "./folder.ts";
import { MANIFEST_FILE, MAX_MANIFEST_BYTES, type Manifest, parseManifest, type WeightFile } from "./manifest.ts";
import { storedManifest, weightsKey } from "./manifest-cache.ts";
import { parseSafetensors, type StoredTensor } from "./safetensors.ts";
import { type Bytes, readSmall, readStart } from "./transfer.ts";

async function flaw(bytes: Bytes, file: WeightFile): Promise<string | undefined> {
  if (bytes.length > file.bytes) return `is longer than the ${file.bytes} bytes in its manifest`;
  if (bytes.length < file.bytes) return `ends after ${bytes.length} of ${file.bytes} bytes`;
  return (await sha256(bytes)) === file.sha256 ? undefined : "does not match the SHA-256 in its manifest";
}

/** From the folder if it answers, so that updates arrive, and otherwise as it was last seen. */
export async function readManifest(folder: Folder, signal: AbortSignal): Promise<Manifest> {
  const location = folder.locate(MANIFEST_FILE);
  let bytes: Bytes;
  try {
    bytes = await readSmall(folder, MANIFEST_FILE, MAX_MANIFEST_BYTES, signal);
  } catch (error) {
    signal.throwIfAborted();
    return (folder.remote && (await storedManifest(location))) || Promise.reject(error);
  }
  return parseManifest(bytes, location);
}

async function readWeights(
  folder: Folder,
  file: WeightFile,
  signal: AbortSignal,
  onBytes: (loaded: number) => void,
  onHead?: (head: Bytes) => void,
): Promise<{ bytes: Bytes; cached: boolean }> {
  const key = weightsKey(file.sha256);
  const kept = folder.remote ? await readCache(key) : undefined;
  if (kept && !(await flaw(kept, file))) {
    onHead?.(kept);
    return { bytes: kept, cached: true };
  }
  const bytes = await readStart(folder, file.path, file.bytes + 1, signal, {
    onHead,
    onBytes: (loaded) => onBytes(Math.min(loaded, file.bytes)),
  });
  const problem = await flaw(bytes, file);
  if (problem) {
    throw new SmaltiError(
      "CORRUPT_WEIGHTS",
      `${folder.locate(file.path)} ${problem}. Try again, and if it persists, publish the model folder afresh.`,
    );
  }
  return { bytes, cached: !folder.remote || (await writeCache(key, bytes)) };
}

/** The tensors of all the files, and whether the browser has them stored. `onHead` gets the first bytes of each, as soon as they are there. */
export async function readTensors(
  folder: Folder,
  files: WeightFile[],
  signal: AbortSignal,
  onBytes: (loaded: number) => void,
  onHead?: (head: Bytes) => void,
): Promise<{ stored: Map<string, StoredTensor>; cached: boolean }> {
  const stored = new Map<string, StoredTensor>();
  let done = 0;
  let allCached = true;
  for (const file of files) {
    const { bytes, cached } = await readWeights(folder, file, signal, (loaded) => onBytes(done + loaded), onHead);
    for (const [name, tensor] of parseSafetensors(bytes, folder.locate(file.path))) stored.set(name, tensor);
    done += file.bytes;
    allCached &&= cached;
    onBytes(done);
  }
  return { stored, cached: allCached };
}
