/** Reads the files that a manifest pins: each whole, verified, and cached only once it is known to be sound. */
import { SmaltiError } from "../../contract/errors.ts";
import type { Deposit } from "./cache/deposit.ts";
import { storedManifest, weightsKey } from "./cache/records.ts";
import { readCache, writeCache } from "./cache/store.ts";
import { sha256 } from "./digest.ts";
import type { StoredTensor } from "./formats/format.ts";
import { parseSafetensors } from "./formats/safetensors.ts";
import type { Folder } from "./hosts/folder.ts";
import type { Progress } from "./hosts/retries.ts";
import { type Bytes, readSmall, readStart } from "./hosts/transfer.ts";
import { MANIFEST_FILE, MAX_MANIFEST_BYTES, type Manifest, parseManifest, type WeightFile } from "./manifest.ts";

export interface Download {
  folder: Folder;
  signal: AbortSignal;
  progress: Progress;
  /** For a remote folder. */
  deposit?: Deposit;
}

async function flaw(bytes: Bytes, file: WeightFile): Promise<string | undefined> {
  if (bytes.length > file.bytes) return `is longer than the ${file.bytes} bytes in its manifest`;
  if (bytes.length < file.bytes) return `ends after ${bytes.length} of ${file.bytes} bytes`;
  return (await sha256(bytes)) === file.sha256 ? undefined : "does not match the SHA-256 in its manifest";
}

/** From the folder if it has a sound one, so that updates arrive, and otherwise as it was last seen. */
export async function readManifest(folder: Folder, signal: AbortSignal): Promise<Manifest> {
  const location = folder.locate(MANIFEST_FILE);
  try {
    return parseManifest(await readSmall(folder, MANIFEST_FILE, MAX_MANIFEST_BYTES, signal), location);
  } catch (error) {
    signal.throwIfAborted();
    return (folder.remote && (await storedManifest(location))) || Promise.reject(error);
  }
}

async function readFile(download: Download, file: WeightFile, onHead?: (head: Bytes) => void): Promise<Bytes> {
  const { folder, signal, progress, deposit } = download;
  let counted = 0;
  function onBytes(loaded: number): void {
    progress.add(Math.min(loaded, file.bytes) - counted);
    counted = Math.min(loaded, file.bytes);
  }
  const kept = deposit && (await readCache(weightsKey(file)));
  if (kept && !(await flaw(kept, file))) {
    onHead?.(kept);
    onBytes(file.bytes);
    return kept;
  }
  const bytes = await readStart(folder, file.path, file.bytes + 1, signal, { progress, onHead, onBytes });
  const problem = await flaw(bytes, file);
  if (problem) {
    throw new SmaltiError(
      "CORRUPT_WEIGHTS",
      `${folder.locate(file.path)} ${problem}. Try again, and if it persists, publish the model folder afresh.`,
    );
  }
  await deposit?.keep(() => writeCache(weightsKey(file), bytes));
  return bytes;
}

/** The tensors of all the files. `onHead` gets the first bytes of each, as soon as they are there. */
export async function readTensors(
  download: Download,
  files: WeightFile[],
  onHead?: (head: Bytes) => void,
): Promise<Map<string, StoredTensor>> {
  const tensors = new Map<string, StoredTensor>();
  for (const file of files) {
    const bytes = await readFile(download, file, onHead);
    for (const [name, tensor] of parseSafetensors(bytes, download.folder.locate(file.path))) tensors.set(name, tensor);
  }
  return tensors;
}
