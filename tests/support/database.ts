/** The engine's IndexedDB database as any script on the page sees it, without the engine's code. */
export const CACHE = "smalti-cache-v1";

const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

/** One transaction, on a connection that is closed afterwards. */
async function transact(name, mode, use) {
  const opening = indexedDB.open(name);
  opening.onupgradeneeded = () => opening.result.createObjectStore("files");
  const database = await settled(opening);
  try {
    const transaction = database.transaction("files", mode);
    const result = use(transaction.objectStore("files"));
    await new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = () => reject(transaction.error);
    });
    return result;
  } finally {
    database.close();
  }
}

const isTiles = (key) => key.startsWith("tiles:");

/** By key, without the GPU's choice of tiles. */
export async function storedEntries() {
  const [keys, values] = await transact(CACHE, "readonly", (store) => [store.getAllKeys(), store.getAll()]);
  return new Map(keys.result.map((key, i) => [key, values.result[i]]).filter(([key]) => !isTiles(key)));
}

export const storedKeys = async () => [...(await storedEntries()).keys()];

export const storedBytes = async () => new Blob([...(await storedEntries()).values()]).size;

export const storeEntries = (entries, name = CACHE) =>
  transact(name, "readwrite", (store) => {
    for (const [key, value] of entries) store.put(value, key);
  });

export const emptyCache = () =>
  transact(CACHE, "readwrite", (store) => {
    const listing = store.getAllKeys();
    listing.onsuccess = () => {
      for (const key of listing.result) if (!isTiles(key)) store.delete(key);
    };
  });

export const deleteDatabase = (name) => settled(indexedDB.deleteDatabase(name));

/** Chromium compresses what it stores, so only such bytes take up as much room as they have length. */
export function noise(length) {
  const bytes = new Uint8Array(length);
  for (let at = 0; at < length; at += 2 ** 16) crypto.getRandomValues(bytes.subarray(at, at + 2 ** 16));
  return bytes;
}

/** Whether the origin has room for so many bytes in another database, as the gallery's is. */
export async function hasRoomFor(length) {
  try {
    await storeEntries([["picture", noise(length)]], "another");
    return true;
  } catch (error) {
    if (error?.name !== "QuotaExceededError") throw error;
    return false;
  } finally {
    await deleteDatabase("another");
  }
}
