/** Reads a folder's files: streamed, verified, and cached only once they are known to be whole. */
import { SmaltiError } from "../../errors.ts";
import { recall, remember } from "./cache.ts";
import { type Folder, unreachable } from "./folder.ts";
import {
  invalidModel,
  MANIFEST_FILE,
  MAX_MANIFEST_BYTES,
  type Manifest,
  parseManifest,
  type WeightFile,
} from "./manifest.ts";
import { parseSafetensors, type StoredTensor } from "./safetensors.ts";
import { storedManifest, weightsKey } from "./storage.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** Stops reading once there is more than `limit`. */
async function stream(
  folder: Folder,
  file: string,
  limit: number,
  signal: AbortSignal,
  onBytes?: (loaded: number) => void,
): Promise<Bytes> {
  const reader = (await folder.open(file, signal)).getReader();
  const chunks: Uint8Array[] = [];
  let loaded = 0;
  while (loaded <= limit) {
    const { value } = await reader
      .read()
      .catch((cause: unknown) => Promise.reject(unreachable(folder.locate(file), cause)));
    if (!value) break;
    chunks.push(value);
    loaded += value.length;
    onBytes?.(Math.min(loaded, limit));
  }
  await reader.cancel();
  const bytes = new Uint8Array(await new Blob(chunks as Bytes[]).arrayBuffer());
  rejectImpostor(bytes, folder.locate(file));
  return bytes;
}

/** Hosts send both of these with status 200. */
function rejectImpostor(bytes: Bytes, location: string): void {
  const start = new TextDecoder().decode(bytes.subarray(0, 64));
  if (/^\s*<(!doctype|html|head|!--)/i.test(start)) {
    throw new SmaltiError(
      "DOWNLOAD_FAILED",
      `${location} is a web page, so the host probably lacks the file. Check weightsUrl, or the model's URL.`,
    );
  }
  if (start.startsWith("version https://git-lfs")) {
    throw new SmaltiError(
      "DOWNLOAD_FAILED",
      `${location} is a Git LFS pointer. Run "git lfs pull" and publish the real file.`,
    );
  }
}

async function flaw(bytes: Bytes, file: WeightFile): Promise<string | undefined> {
  if (bytes.length > file.bytes) return `is longer than the ${file.bytes} bytes in its manifest`;
  if (bytes.length < file.bytes) return `ends after ${bytes.length} of ${file.bytes} bytes`;
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  const sha256 = Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
  return sha256 === file.sha256 ? undefined : "does not match the SHA-256 in its manifest";
}

/** From the folder if it answers, so that updates arrive, and otherwise as it was last seen. */
export async function readManifest(folder: Folder, signal: AbortSignal): Promise<Manifest> {
  const location = folder.locate(MANIFEST_FILE);
  let bytes: Bytes;
  try {
    bytes = await stream(folder, MANIFEST_FILE, MAX_MANIFEST_BYTES, signal);
  } catch (error) {
    signal.throwIfAborted();
    return (folder.remote && (await storedManifest(location))) || Promise.reject(error);
  }
  if (bytes.length > MAX_MANIFEST_BYTES) throw invalidModel(location, "is larger than 1 MiB");
  return parseManifest(bytes, location);
}

export async function readWeights(
  folder: Folder,
  file: WeightFile,
  signal: AbortSignal,
  onBytes: (loaded: number) => void,
): Promise<{ bytes: Bytes; cached: boolean }> {
  const key = weightsKey(file.sha256);
  const kept = folder.remote ? await recall(key) : undefined;
  if (kept && !(await flaw(kept, file))) return { bytes: kept, cached: true };
  const bytes = await stream(folder, file.path, file.bytes, signal, onBytes);
  const problem = await flaw(bytes, file);
  if (problem) {
    throw new SmaltiError(
      "CORRUPT_WEIGHTS",
      `${folder.locate(file.path)} ${problem}. Try again, and if it persists, publish the model folder afresh.`,
    );
  }
  return { bytes, cached: !folder.remote || (await remember(key, bytes)) };
}

/** The tensors of all the files, and whether the browser has them stored. */
export async function readTensors(
  folder: Folder,
  files: WeightFile[],
  signal: AbortSignal,
  onBytes: (loaded: number) => void,
): Promise<{ stored: Map<string, StoredTensor>; cached: boolean }> {
  const stored = new Map<string, StoredTensor>();
  let [done, allCached] = [0, true];
  for (const file of files) {
    const { bytes, cached } = await readWeights(folder, file, signal, (loaded) => onBytes(done + loaded));
    for (const [name, tensor] of parseSafetensors(bytes, folder.locate(file.path))) stored.set(name, tensor);
    done += file.bytes;
    allCached &&= cached;
    onBytes(done);
  }
  return { stored, cached: allCached };
}
