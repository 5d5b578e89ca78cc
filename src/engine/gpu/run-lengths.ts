/**
 * How many of a dispatch's workgroups to submit at a time, where a single one is slow. A GPU runs many side by side,
 * so below that number a cut saves no time and only leaves it idle. No API gives the number, so it is searched for.
 */

/** Up to this many milliseconds, a run shows that cuts do shorten the dispatch. */
const QUICK = 60;
/** Runs within this factor of the shortest took no longer than it. */
const TOLERANCE = 1.25;
/** Trying more workgroups may double the time, which must stay clear of the watchdog. */
const LONGEST_DOUBLED = 700;

/** For one kernel, at one amount of work per workgroup. */
export class RunLengths {
  /** Milliseconds, by number of workgroups. */
  readonly #times = new Map<number, number>();

  get #shortest(): number {
    return Math.min(...this.#times.values());
  }

  timed(groups: number, time: number): void {
    // More workgroups cannot be much quicker, so one of the two timings is wrong. The later one counts.
    for (const [own, earlier] of this.#times) if (own >= groups && earlier < time / 2) this.#times.delete(own);
    if (this.#shortest > QUICK) this.#times.set(groups, Math.min(time, this.#times.get(groups) ?? time));
  }

  /** `fitting` is as many as the kernel's rate allows. */
  next(fitting: number): number {
    const shortest = this.#shortest;
    if (this.#times.size === 0 || shortest <= QUICK) return fitting;
    const tried = [...this.#times.keys()];
    const level = tried.filter((groups) => (this.#times.get(groups) as number) < TOLERANCE * shortest);
    const fewest = Math.min(...level);
    const most = Math.max(...level);
    if (fewest > Math.ceil(most / 2)) return Math.min(fitting, Math.ceil(most / 2));
    // Half as many saved no time. So bisect for the most that take no longer.
    if (shortest > LONGEST_DOUBLED) return most;
    const tooMany = Math.min(3 * most, ...tried.filter((groups) => groups > most));
    return Math.floor((most + tooMany) / 2);
  }
}
