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

function tabId(): string {
  const id = sessionStorage.getItem(TAB_KEY) ?? crypto.randomUUID();
  sessionStorage.setItem(TAB_KEY, id);
  return id;
}

const put = <Contents>(contents: Contents): Promise<void> =>
  store("readwrite", async (drafts) => {
    drafts.put({ version: 1, saved: Date.now(), contents } satisfies DraftRecord<Contents>, tabId());
    const oldestFirst = await promisifyRequest(drafts.index("saved").getAllKeys());
    for (const key of oldestFirst.slice(0, -MOST)) drafts.delete(key);
  });

/** A browser that refuses to store it only has none after a reload. */
export class Draft<Contents> {
  #waiting?: Contents;
  #writing = false;

  async read(): Promise<Contents | undefined> {
    try {
      const record = await get<DraftRecord<Contents>>(tabId(), store);
      return record?.version === 1 ? record.contents : undefined;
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
    while (this.#waiting) {
      const contents = this.#waiting;
      this.#waiting = undefined;
      await put(contents).catch(() => {});
    }
    this.#writing = false;
  }
}
