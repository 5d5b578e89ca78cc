/** The pictures that this browser has drawn, in IndexedDB. docs/formats.md defines a record. */
import { createStore, del, set, type UseStore, values } from "idb-keyval";

export interface GalleryRecord {
  version: 1;
  id: string;
  created: number;
  label: string;
  /** The query string that redraws it. An edited picture has none. */
  settings?: string;
  width: number;
  pixels: Uint8ClampedArray<ArrayBuffer>;
}

/** A connection lasts for one transaction. One that stayed open would block a page that deletes the database. */
const pictures: UseStore = (mode, use) =>
  createStore("smalti-gallery", "pictures")(mode, (store) => {
    store.transaction.db.close(); // It waits for the transaction.
    return use(store);
  });

/** Newest first. */
export const listKept = async (): Promise<GalleryRecord[]> =>
  (await values<GalleryRecord>(pictures)).filter(({ version }) => version === 1).sort((a, b) => b.created - a.created);

/** A record's id is a hash of its pixels, so drawing the same picture again adds nothing. */
export async function keep({ data, width }: ImageData, label: string, settings?: string): Promise<GalleryRecord> {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", data));
  const id = Array.from(digest.subarray(0, 8), (byte) => byte.toString(16).padStart(2, "0")).join("");
  const record: GalleryRecord = { version: 1, id, created: Date.now(), label, settings, width, pixels: data };
  await set(id, record, pictures);
  return record;
}

export const discard = async (id: string): Promise<void> => del(id, pictures);
