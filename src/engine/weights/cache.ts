/** Downloaded files in IndexedDB. A browser may refuse storage at any time, and loading then goes on without it. */
import { createStore, del, get, keys, set, type UseStore } from "idb-keyval";
import { sha256 } from "./digest.ts";
import type { Bytes } from "./transfer.ts";

let store: UseStore | undefined;

async function attempt<T>(use: (store: UseStore) => Promise<T>): Promise<T | undefined> {
  try {
    store ??= createStore("smalti-cache-v1", "files"); // The name carries the version of the layout.
    return await use(store);
  } catch {
    return undefined;
  }
}

export async function readCache(key: string): Promise<Bytes | undefined> {
  const bytes = await attempt((files) => get(key, files));
  return bytes instanceof Uint8Array ? (bytes as Bytes) : undefined;
}

/** False if the browser refused. */
export const writeCache = async (key: string, bytes: Uint8Array): Promise<boolean> =>
  (await attempt((files) => set(key, bytes, files).then(() => true))) ?? false;

export const deleteCached = (key: string): Promise<void> => attempt((files) => del(key, files));

export const cachedKeys = async (): Promise<string[]> => ((await attempt((files) => keys(files))) ?? []).map(String);

export const DIGEST_LENGTH = 64;

/** For bytes that no manifest pins: the entry begins with its own digest. False if the browser refused. */
export function writeWithDigest(key: string, bytes: Bytes, digest: string, room?: Bytes): Promise<boolean> {
  const entry = room?.length === DIGEST_LENGTH + bytes.length ? room : new Uint8Array(DIGEST_LENGTH + bytes.length);
  new TextEncoder().encodeInto(digest, entry);
  entry.set(bytes, DIGEST_LENGTH);
  return writeCache(key, entry);
}

export async function writeTextWithDigest(key: string, text: string): Promise<boolean> {
  const bytes = new TextEncoder().encode(text);
  return writeWithDigest(key, bytes, await sha256(bytes));
}

/** Undefined also if the entry is damaged. */
export async function readVerified(key: string): Promise<{ bytes: Bytes; digest: string } | undefined> {
  const entry = await readCache(key);
  if (!entry) return undefined;
  const digest = new TextDecoder().decode(entry.subarray(0, DIGEST_LENGTH));
  const bytes = entry.subarray(DIGEST_LENGTH);
  return digest === (await sha256(bytes)) ? { bytes, digest } : undefined;
}
