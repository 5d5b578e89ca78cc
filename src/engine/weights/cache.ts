/** Downloaded files in IndexedDB. A browser may refuse storage at any time, and loading then goes on without it. */
import { createStore, get, set, type UseStore } from "idb-keyval";

let store: UseStore | undefined;

// The database's name carries the version of its layout.
const files = (): UseStore => (store ??= createStore("smalti-cache-v1", "files"));

export async function recall(key: string): Promise<Uint8Array<ArrayBuffer> | undefined> {
  try {
    const bytes = await get(key, files());
    return bytes instanceof Uint8Array ? (bytes as Uint8Array<ArrayBuffer>) : undefined;
  } catch {
    return undefined;
  }
}

/** False if the browser refused. */
export async function remember(key: string, bytes: Uint8Array): Promise<boolean> {
  try {
    await set(key, bytes, files());
    return true;
  } catch {
    return false;
  }
}
