/** The prompts that were last drawn, newest first. A browser that refuses to store them only has none. */
import { get, update } from "idb-keyval";
import { studioStore } from "./database.ts";
import { Shared } from "./shared.ts";

interface PromptsRecord {
  version: 1;
  prompts: string[];
}

const MOST = 12;
const KEY = "recent";
const store = studioStore("prompts");

const promptsIn = (record?: PromptsRecord): string[] => (record?.version === 1 ? record.prompts : []);

export class RecentPrompts extends Shared {
  all: string[] = [];

  constructor() {
    super("smalti-prompts");
  }

  override async refresh(): Promise<void> {
    this.all = promptsIn(await get(KEY, store).catch(() => undefined));
    await super.refresh();
  }

  async add(prompt: string): Promise<void> {
    if (!prompt.trim()) return;
    const added = (record?: PromptsRecord): PromptsRecord => ({
      version: 1,
      prompts: [...new Set([prompt, ...promptsIn(record)])].slice(0, MOST),
    });
    await update(KEY, added, store).catch(() => {});
    await this.announce();
  }
}
