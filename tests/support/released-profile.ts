/** Gives a browser the IndexedDB databases that release 0.1.0 left in one, without running any of today's code. */
import sharp from "sharp";
import { readFixture, readJson } from "./released.ts";

/** As an `ImageData` has it. */
export async function pixelsIn(png) {
  const { data, info } = await sharp(png).ensureAlpha().raw().toBuffer({ resolveWithObject: true });
  return { width: info.width, height: info.height, data };
}

/** The page must be of the origin that is to have the database. */
const seed = (page, database) =>
  page.evaluate(async ({ name, version, store, records }) => {
    const bytesOf = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
    const opening = indexedDB.open(name, version);
    opening.onupgradeneeded = () => {
      const contents = opening.result.createObjectStore(store);
      for (const { key, value, base64 } of records) {
        const bytes = bytesOf(base64);
        contents.put(value ? { ...value, pixels: Uint8ClampedArray.from(bytes) } : bytes, key);
      }
    };
    await new Promise((resolve, reject) => {
      opening.onsuccess = resolve;
      opening.onerror = () => reject(opening.error);
    });
    opening.result.close();
  }, database);

export async function seedGallery(page) {
  const gallery = readJson("storage/gallery.json");
  const records = [];
  for (const { key, value } of gallery.records) {
    const { data } = await pixelsIn(readFixture(value.pixels));
    // An edited picture's `settings` is there and undefined, which JSON cannot say.
    records.push({ key, value: { settings: undefined, ...value }, base64: data.toString("base64") });
  }
  await seed(page, { ...gallery, records });
}

/** `moreKeys` get empty entries. */
export async function seedCache(page, moreKeys = []) {
  const cache = readJson("storage/cache.json");
  const records = [...cache.records, ...moreKeys.map((key) => ({ key }))].map(
    ({ key, bytes = [], text = "", file }) => {
      const parts = [Buffer.from(bytes), Buffer.from(text), file ? readFixture(file) : Buffer.alloc(0)];
      return { key, base64: Buffer.concat(parts).toString("base64") };
    },
  );
  await seed(page, { ...cache, records });
}
