/** What the cache holds at one moment, and whose it is. */

import type { StoredModel } from "../../../contract/types.ts";
import { sum } from "../../device/shapes.ts";
import { type Owner, recordsAmong, type StoredRecord } from "./records.ts";
import { cachedKeys, deleteCached, readCache } from "./store.ts";

/** Stands for the address of weights that no record names, such as a download that release 0.1.0 left unfinished. */
const LEFTOVERS_URL = "smalti:leftovers";

/** The engine's own code, and a GPU's choice of tiles. */
const NO_MODEL = /^(chunk|tiles):/;

export const sameModel = (a: Owner, b: Owner): boolean => a.url === b.url && a.kind === b.kind;

export class Inventory {
  readonly keys: Set<string>;
  readonly records: StoredRecord[];

  /** A record is written before its entries, so none of these keys can lack its record for having come too early. */
  static async take(): Promise<Inventory> {
    const keys = new Set(await cachedKeys());
    return new Inventory(keys, await recordsAmong(keys));
  }

  /** Quicker, but it has only the finished loads from one address, and so cannot tell what is safe to drop. */
  static async at(url: string): Promise<Pick<Inventory, "records" | "has">> {
    const keys = await cachedKeys();
    const records = await recordsAmong(keys.filter((key) => key.includes(url)));
    return new Inventory(
      new Set(keys),
      records.filter((record) => record.url === url),
    );
  }

  constructor(keys: Set<string>, records: StoredRecord[]) {
    this.keys = keys;
    this.records = records;
  }

  has(keys: string[]): boolean {
    return keys.every((key) => this.keys.has(key));
  }

  isWhole({ sufficient }: Owner): boolean {
    return sufficient.some((keys) => this.has(keys));
  }

  /** Those of the keys that none of the records is, or names. */
  unowned(keys: Iterable<string>, records = this.records): string[] {
    const owned = new Set(records.flatMap(({ key, entries }) => [key, ...Object.keys(entries)]));
    return [...keys].filter((key) => !owned.has(key) && !NO_MODEL.test(key));
  }

  /** A row per model, with an update that is being downloaded counted in. */
  async list(): Promise<StoredModel[]> {
    const firsts = this.records.filter((own, i) => this.records.findIndex((other) => sameModel(own, other)) === i);
    const rows = firsts.map((first): StoredModel => {
      const { id, kind, url } = first;
      const records = this.records.filter((other) => sameModel(first, other));
      const entries = new Map(records.flatMap((record) => Object.entries(record.entries)));
      const bytes = sum([...entries].map(([key, size]) => (this.keys.has(key) ? size : 0)));
      return records.some((own) => this.isWhole(own))
        ? { id, kind, url, bytes }
        : { id, kind, url, bytes, partial: true };
    });
    const sizes: number[] = [];
    for (const key of this.unowned(this.keys)) sizes.push((await readCache(key))?.length ?? 0);
    if (sizes.length)
      rows.push({ id: "leftovers", kind: "generator", url: LEFTOVERS_URL, bytes: sum(sizes), partial: true });
    return rows;
  }

  /** Deletes these records, and those of their entries and of `others` that no other record names. */
  async drop(records: StoredRecord[], others: string[] = []): Promise<void> {
    const kept = this.records.filter((record) => !records.includes(record));
    const named = records.flatMap(({ key, entries }) => [...Object.keys(entries), key]);
    for (const key of this.unowned([...others, ...named], kept)) if (this.keys.has(key)) await deleteCached(key);
  }

  async remove(url: string): Promise<void> {
    const own = this.records.filter((record) => [url, `${url}/`].includes(record.url));
    await this.drop(own, url === LEFTOVERS_URL ? [...this.keys] : []);
  }
}
