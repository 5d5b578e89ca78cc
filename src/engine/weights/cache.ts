/** Downloaded files in IndexedDB. A browser may refuse storage at any time, and loading then goes on without it. */
import { createStore, del, get, keys, set, type UseStore } from "idb-keyval";

let store: UseStore | undefined;

async function attempt<T>(use: (store: UseStore) => Promise<T>): Promise<T | undefined> {
  try {
    store ??= createStore("smalti-cache-v1", "files"); // The name carries the version of the layout.
    return await use(store);
  } catch {
    return undefined;
  }
}

export async function readCache(key: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
  const bytes = await attempt((files) => get(key, files));
  return bytes instanceof Uint8Array ? (bytes as Uint8Array<ArrayBuffer>) : undefined;
}

/** False if the browser refused. */
export const writeCache = async (key: string, bytes: Uint8Array): Promise<boolean> =>
  (await attempt((files) => set(key, bytes, files).then(() => true))) ?? false;

export const deleteCached = (key: string): Promise<void> => attempt((files) => del(key, files));

export const cachedKeys = async (): Promise<string[]> => ((await attempt((files) => keys(files))) ?? []).map(String);
