/** How fast a download is going, and so how long it has left. */

interface Sample {
  /** In milliseconds. */
  time: number;
  loaded: number;
}

const WINDOW_MS = 8000;
/** A shorter time says little, and pieces that come out of the cache would pass for a very fast network. */
const SETTLING_MS = 1000;

export class Speedometer {
  #samples: Sample[] = [];

  add(time: number, loaded: number): void {
    this.#samples.push({ time, loaded });
    while (time - (this.#samples[1]?.time ?? time) > WINDOW_MS) this.#samples.shift();
  }

  /** In bytes a second, over the last few. Undefined until that can be told. */
  at(time: number): number | undefined {
    const first = this.#samples[0];
    const last = this.#samples.at(-1);
    if (!first || !last || time - first.time < SETTLING_MS) return undefined;
    return (1000 * Math.max(0, last.loaded - first.loaded)) / (time - first.time);
  }
}

export function duration(seconds: number): string {
  if (seconds < 60) return `${Math.ceil(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
