/** A download that the user asked for. It belongs to no view, so it goes on while the shelf is closed. */
import type { LoadOptions, LoadProgress } from "../../../index.ts";
import { fileSize } from "../../parts/activity.ts";
import { duration, Speedometer } from "./speed.ts";

const TICK_MS = 1000;

export class Download extends EventTarget {
  readonly id: string;
  state: "running" | "paused" | "failed" | "done" = "running";
  error?: Error;
  #progress?: LoadProgress;
  /** The bytes that were there when it began or resumed. Reading those back is no measure of the network. */
  #stored: number;
  #speedometer = new Speedometer();
  #controller = new AbortController();
  readonly #load: (options: LoadOptions) => Promise<unknown>;

  /** It fires "change" as it goes, and "tick" every second. */
  constructor(id: string, stored: number, load: (options: LoadOptions) => Promise<unknown>) {
    super();
    this.id = id;
    this.#stored = stored;
    this.#load = load;
  }

  /** The engine keeps what has arrived, so a pause is only a cancellation. */
  pause(): void {
    if (this.state !== "running") return;
    this.#controller.abort();
    this.#stored = Math.max(this.#stored, this.#progress?.loaded ?? 0);
    this.#become("paused");
  }

  async resume(): Promise<void> {
    this.#controller = new AbortController();
    this.#speedometer = new Speedometer();
    this.error = undefined;
    this.#become("running");
    const { signal } = this.#controller;
    const ticking = setInterval(() => this.dispatchEvent(new Event("tick")), TICK_MS);
    try {
      await this.#load({ signal, onProgress: (progress) => signal.aborted || this.#note(progress) });
      if (!signal.aborted) this.#become("done");
    } catch (error) {
      if (signal.aborted) return;
      this.error = error as Error;
      this.#become("failed");
    } finally {
      clearInterval(ticking);
    }
  }

  get fraction(): number | undefined {
    return this.#progress && this.#progress.loaded / (this.#progress.total || 1);
  }

  get status(): string {
    if (this.state === "done") return "Ready.";
    if (!this.#progress) return this.state === "running" ? "Starting…" : "Not started.";
    const { loaded, total, retryIn } = this.#progress;
    const share = `${fileSize(loaded)} of ${fileSize(total)}`;
    if (this.state !== "running") return `${this.state === "paused" ? "Paused" : "Stopped"} at ${share}.`;
    if (retryIn) return `Interrupted at ${share}. Trying again in ${Math.ceil(retryIn)} s.`;
    if (loaded >= total) return "Getting ready…";
    const speed = this.#speedometer.at(performance.now());
    return speed ? `${share}, at ${fileSize(speed)}/s. About ${duration((total - loaded) / speed)} left.` : share;
  }

  #note(progress: LoadProgress): void {
    this.#progress = progress;
    if (progress.loaded >= this.#stored) this.#speedometer.add(performance.now(), progress.loaded);
    this.dispatchEvent(new Event("change"));
  }

  #become(state: Download["state"]): void {
    this.state = state;
    this.dispatchEvent(new Event("change"));
  }
}
