/** What the studio's IndexedDB databases share. docs/formats.md defines their records. */
import { promisifyRequest, type UseStore } from "idb-keyval";

export interface Layout {
  name: string;
  version: number;
  /** Each store's name, and the fields that it is indexed by. */
  stores: Record<string, string[]>;
}

function open({ name, version, stores }: Layout): Promise<IDBDatabase> {
  const request = indexedDB.open(name, version);
  request.onupgradeneeded = () => {
    for (const [store, indices] of Object.entries(stores)) {
      if (request.result.objectStoreNames.contains(store)) continue;
      const created = request.result.createObjectStore(store);
      for (const field of indices) created.createIndex(field, field);
    }
  };
  return promisifyRequest(request);
}

/** By listeners, since idb-keyval's own functions take the transaction's handlers. */
const committed = (transaction: IDBTransaction): Promise<unknown> =>
  new Promise((resolve, reject) => {
    transaction.addEventListener("complete", resolve);
    transaction.addEventListener("abort", () => reject(transaction.error));
  });

/**
 * Resolves once the transaction has committed. A connection lasts for just that long, since one that stayed open would
 * block a page that deletes or upgrades the database.
 */
export async function transact<T>(
  layout: Layout,
  mode: IDBTransactionMode,
  use: (store: (name: string) => IDBObjectStore) => T | PromiseLike<T>,
): Promise<T> {
  const database = await open(layout);
  const transaction = database.transaction(Object.keys(layout.stores), mode);
  database.close(); // It waits for the transaction.
  const [result] = await Promise.all([use((name) => transaction.objectStore(name)), committed(transaction)]);
  return result;
}

const STUDIO: Layout = {
  name: "smalti-studio",
  version: 1,
  stores: { models: [], copies: [], drafts: ["saved"], prompts: [] },
};

/** One store of the database that holds all but the gallery, as idb-keyval takes it. */
export const studioStore =
  (name: "models" | "copies" | "drafts" | "prompts"): UseStore =>
  (mode, use) =>
    transact(STUDIO, mode, (store) => use(store(name)));
