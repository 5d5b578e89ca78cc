/** Something stored that all of the studio's tabs share. It fires "change" in each of them. */
export class Shared extends EventTarget {
  readonly #channel: BroadcastChannel;

  constructor(name: string) {
    super();
    this.#channel = new BroadcastChannel(name);
    this.#channel.onmessage = () => void this.refresh();
  }

  /** Catches up with the storage, and tells this tab. */
  async refresh(): Promise<void> {
    this.dispatchEvent(new Event("change"));
  }

  /** After a write. */
  async announce(): Promise<void> {
    this.#channel.postMessage(null);
    await this.refresh();
  }
}
