/** The models that are on their way, from the user's consent until they are used or put aside. */
import type { LoadOptions } from "../../../index.ts";
import { persistOnce } from "../storage/persistence.ts";
import { Download } from "./download.ts";
import type { Library, Remembered } from "./library.ts";
import type { Models } from "./models.ts";
import { sameModel } from "./recipe.ts";

export class Downloads extends EventTarget {
  all: Download[] = [];
  readonly #library: Library;
  readonly #models: Models;
  readonly #warn: (message: string) => void;

  constructor(library: Library, models: Models, warn: (message: string) => void) {
    super();
    this.#library = library;
    this.#models = models;
    this.#warn = warn;
  }

  /** However the model is to be loaded. */
  of(id: string): Download | undefined {
    return this.all.find((download) => sameModel(download.id, id));
  }

  /** The model is remembered at once, so that a download that is cut short can be found, resumed or removed. */
  start(record: Remembered, copiesFiles = false): void {
    this.dismiss(record.id);
    const load = async (options: LoadOptions): Promise<void> => {
      await this.#library.remember(record);
      if (this.#models.isLarge(record.id)) persistOnce();
      await this.#load(record, options);
      if (copiesFiles && !(await this.#library.copyFiles(record.id)))
        this.#warn("This browser would not store a copy of the files, so it will ask for them again next time.");
    };
    const download = new Download(record.id, this.#library.bytesOf(record), load);
    download.addEventListener("change", () => this.dispatchEvent(new Event("change")));
    download.addEventListener("tick", () => void this.#library.announce());
    this.all = [...this.all, download];
    void download.resume();
  }

  /** What has arrived stays stored. */
  dismiss(id: string): void {
    const download = this.of(id);
    download?.pause();
    this.all = this.all.filter((other) => other !== download);
    this.dispatchEvent(new Event("change"));
  }

  async #load({ id, kind }: Remembered, options: LoadOptions): Promise<void> {
    await this.#models.close(id); // It may have loaded in another way.
    await this.#models.load(kind, id, options);
    await this.#library.announce();
  }
}
