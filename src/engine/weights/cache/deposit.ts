/** One load's writes to the cache. However the load ends, each byte that it leaves there has a record. */

import { sha256 } from "../digest.ts";
import { Inventory, sameModel } from "./inventory.ts";
import { DOWNLOAD, type Owner, type StoredRecord, writeRecord } from "./records.ts";
import { deleteCached, writeTextWithDigest } from "./store.ts";

export class Deposit {
  readonly #owner: Owner;
  readonly #keys: string[];
  #announced?: Promise<boolean>;
  #refused = false;

  /** `owner` has the entries that this load needs. */
  constructor(owner: Owner) {
    this.#owner = owner;
    this.#keys = Object.keys(owner.entries);
  }

  /** Writes one entry. Part of a model would only crowd out other data, so after a refusal none of it is kept. */
  async keep(write: () => Promise<boolean>): Promise<void> {
    if (this.#refused) return;
    this.#announced ??= this.#announce();
    if ((await this.#announced) && (await write())) return;
    this.#refused = true;
    await this.#withdraw();
  }

  /** Forgets entries that are damaged. */
  async discard(keys: string[]): Promise<void> {
    for (const key of keys) await deleteCached(key);
    const inventory = await Inventory.take();
    const empty = inventory.records.filter(
      (record) => sameModel(record, this.#owner) && !Object.keys(record.entries).some((key) => inventory.keys.has(key)),
    );
    await inventory.drop(empty);
    this.#announced = undefined;
  }

  /**
   * Writes the model's own record, and only then drops any former version, which an interrupted update thus leaves
   * whole. Resolves with whether the model is now stored.
   */
  async commit(record: StoredRecord): Promise<boolean> {
    const inventory = await Inventory.take();
    if (!(inventory.has(this.#keys) && (await writeRecord(record)))) {
      await this.#withdraw();
      return false;
    }
    const former = inventory.records.filter((other) => sameModel(other, record));
    await new Inventory(inventory.keys, [...inventory.records, record]).drop(former);
    return true;
  }

  /** Records the download, unless the model's stored record names all of it already. */
  async #announce(): Promise<boolean> {
    const inventory = await Inventory.take();
    if (inventory.unowned(this.#keys).length === 0) return true;
    const record = JSON.stringify({ version: 1, ...this.#owner });
    return writeTextWithDigest(DOWNLOAD + (await sha256(record)), record);
  }

  async #withdraw(): Promise<void> {
    const inventory = await Inventory.take();
    const unfinished = inventory.records.filter((own) => sameModel(own, this.#owner) && !inventory.isWhole(own));
    await inventory.drop(unfinished, this.#keys);
  }
}
