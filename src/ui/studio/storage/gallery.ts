/** The pictures that this browser has drawn. Only a page of thumbnails is ever read at once. */
import { promisifyRequest } from "idb-keyval";
import { fromPng, pngBytes } from "../files/png.ts";
import { type Pixels, thumbnailOf } from "../files/thumbnail.ts";
import { type Layout, transact } from "./database.ts";
import { Shared } from "./shared.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** What is known of a picture besides its pixels. */
export interface Caption {
  label: string;
  /** The query string that redraws it. An edited picture has none. */
  settings?: string;
  /** For an edited picture, the model that drew it. */
  model?: string;
}

export interface Entry extends Caption {
  version: 2;
  id: string;
  created: number;
  width: number;
  height: number;
  /** A PNG. */
  thumbnail: Bytes;
}

/** All that is stored of one picture. */
export interface Kept {
  entry: Entry;
  png: Bytes;
}

interface FirstRecord extends Caption {
  version: 1;
  id: string;
  created: number;
  width: number;
  pixels: Uint8ClampedArray;
}

/** `pictures` has the records of version 1, which a tab of that release may still write. */
const LAYOUT: Layout = {
  name: "smalti-gallery",
  version: 2,
  stores: { pictures: [], entries: ["created"], files: [] },
};
const MIGRATION_BATCH = 16;

/** A hash of the pixels, so that drawing the same picture again adds nothing. */
export async function pictureId({ data }: ImageData): Promise<string> {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", data));
  return Array.from(digest.subarray(0, 8), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

function keptOf(pixels: Pixels, { label, settings, model }: Caption, id: string, created: number): Kept {
  const { width, height } = pixels;
  const png = pngBytes(pixels, settings);
  const small = thumbnailOf(pixels);
  const thumbnail = small === pixels ? png : pngBytes(small);
  return { entry: { version: 2, id, created, label, settings, model, width, height, thumbnail }, png };
}

/** Each takes the place of any record of version 1 in the same transaction, so an interruption loses nothing. */
const write = (all: Kept[]): Promise<void> =>
  transact(LAYOUT, "readwrite", (store) => {
    for (const { entry, png } of all) {
      store("entries").put(entry, entry.id);
      store("files").put(png, entry.id);
      store("pictures").delete(entry.id);
    }
  });

/** Newest first. */
const allIds = (): Promise<IDBValidKey[]> =>
  transact(LAYOUT, "readonly", async (store) =>
    (await promisifyRequest(store("entries").index("created").getAllKeys())).reverse(),
  );

/** Without any that has been removed since. */
const entriesOf = (ids: IDBValidKey[]): Promise<Entry[]> =>
  transact(LAYOUT, "readonly", async (store) => {
    const found = await Promise.all(ids.map((id) => promisifyRequest<Entry | undefined>(store("entries").get(id))));
    return found.filter((entry) => entry !== undefined);
  });

function migrated(record: FirstRecord): Kept {
  const { id, created, width, pixels: data } = record;
  return keptOf({ width, height: data.length / (4 * width), data }, record, id, created);
}

function isFirstRecord(record?: Partial<FirstRecord>): record is FirstRecord {
  const height = Number(record?.pixels?.length) / (4 * Number(record?.width));
  return record?.version === 1 && Number.isInteger(height) && height > 0;
}

export class Gallery extends Shared {
  constructor() {
    super(LAYOUT.name);
  }

  /** Newest first. */
  async page(start: number, length: number): Promise<{ entries: Entry[]; total: number }> {
    const ids = await allIds();
    return { entries: await entriesOf(ids.slice(start, start + length)), total: ids.length };
  }

  /** All the entries that are there at its start, a page at a time. */
  async *pages(length = 64): AsyncGenerator<Entry[]> {
    const ids = await allIds();
    for (let start = 0; start < ids.length; start += length) yield entriesOf(ids.slice(start, start + length));
  }

  async png(id: string): Promise<Bytes> {
    const png = await transact(LAYOUT, "readonly", (store) => promisifyRequest<Bytes>(store("files").get(id)));
    if (png) return png;
    throw new Error("That picture has been removed from the gallery. Choose another.");
  }

  async image(id: string): Promise<ImageData> {
    return fromPng(await this.png(id));
  }

  /** Resolves with their ids. */
  async keep(images: ImageData[], caption: Caption): Promise<string[]> {
    const now = Date.now();
    const ids: string[] = [];
    for (const image of images) {
      const id = await pictureId(image);
      await write([keptOf(image, caption, id, now - ids.length)]);
      ids.push(id);
    }
    await this.announce();
    return ids;
  }

  /** Resolves with what `restore` needs to undo it. */
  async remove(entry: Entry): Promise<Kept> {
    const png = await this.png(entry.id);
    await transact(LAYOUT, "readwrite", (store) => {
      store("entries").delete(entry.id);
      store("files").delete(entry.id);
    });
    return { entry, png };
  }

  async restore(kept: Kept): Promise<void> {
    await write([kept]);
  }

  /** Turns the records of version 1 into PNGs. Any that it cannot read stay as they are. */
  async migrate(): Promise<void> {
    let range: IDBKeyRange | undefined;
    for (;;) {
      const [keys, records] = await transact(LAYOUT, "readonly", (store) =>
        Promise.all([
          promisifyRequest(store("pictures").getAllKeys(range, MIGRATION_BATCH)),
          promisifyRequest(store("pictures").getAll(range, MIGRATION_BATCH)),
        ]),
      );
      if (keys.length === 0) return;
      range = IDBKeyRange.lowerBound(keys.at(-1), true);
      const readable = records.filter(isFirstRecord);
      if (readable.length === 0) continue;
      await write(readable.map(migrated));
      await this.announce();
    }
  }
}
