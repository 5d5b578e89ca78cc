/** The edit that a tab has under way, so that it outlasts a reload. Each tab has its own. */
import { get, promisifyRequest } from "idb-keyval";
import { studioStore } from "./database.ts";

interface DraftRecord<Contents> {
  version: 1;
  saved: number;
  contents: Contents;
}

/** No page hears that a tab has closed for good, so the drafts of this many tabs are kept. */
const MOST = 8;
const TAB_KEY = "smalti-tab";
const store = studioStore("drafts");

/** A duplicated tab begins with its original's id. It finds that one's lock taken, and makes its own. */
function claim(id: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const hold = (lock: Lock | null): Promise<never> | undefined => {
      if (lock) sessionStorage.setItem(TAB_KEY, id);
      resolve(lock ? id : claim(crypto.randomUUID()));
      return lock ? new Promise(() => {}) : undefined;
    };
    navigator.locks.request(`${TAB_KEY} ${id}`, { ifAvailable: true }, hold).catch(reject);
  });
}

const put = <Contents>(contents: Contents, tab: string): Promise<void> =>
  store("readwrite", async (drafts) => {
    drafts.put({ version: 1, saved: Date.now(), contents } satisfies DraftRecord<Contents>, tab);
    const oldestFirst = await promisifyRequest(drafts.index("saved").getAllKeys());
    for (const key of oldestFirst.slice(0, -MOST)) drafts.delete(key);
  });

/** A browser that refuses to store it only has none after a reload. */
export class Draft<Contents> {
  #tab?: string;
  #waiting?: Contents;
  #writing = false;

  /** It comes before any write. */
  async read(): Promise<Contents | undefined> {
    try {
      const former = sessionStorage.getItem(TAB_KEY) ?? crypto.randomUUID();
      this.#tab = await claim(former);
      const record = await get<DraftRecord<Contents>>(former, store);
      if (record?.version !== 1) return undefined;
      if (this.#tab !== former) this.write(record.contents);
      return record.contents;
    } catch {
      return undefined;
    }
  }

  /** One stroke is many changes. Of those that come during a write, only the last is stored. */
  write(contents: Contents): void {
    this.#waiting = contents;
    if (!this.#writing) void this.#flush();
  }

  async #flush(): Promise<void> {
    this.#writing = true;
    while (this.#waiting && this.#tab) {
      const contents = this.#waiting;
      this.#waiting = undefined;
      await put(contents, this.#tab).catch(() => {});
    }
    this.#writing = false;
  }
}
