/** PyTorch's CPU generator, as far as `torch.randn` in f32 needs it. */

const STATE_WORDS = 624;
const MIDDLE_WORD = 397;
/** `randn` turns uniform draws into normal ones this many at a time. */
const RUN = 16;

/** MT19937 (Matsumoto and Nishimura, 1998). Only a seed's low 32 bits count. */
function mersenneTwister(seed: number): () => number {
  const state = new Uint32Array(STATE_WORDS);
  const at = (i: number): number => state[i % STATE_WORDS] as number;
  state[0] = seed;
  for (let i = 1; i < STATE_WORDS; i++) state[i] = Math.imul(1812433253, at(i - 1) ^ (at(i - 1) >>> 30)) + i;
  let place = 0;
  return () => {
    const joined = (at(place) & 0x80000000) | (at(place + 1) & 0x7fffffff);
    let word = at(place + MIDDLE_WORD) ^ (joined >>> 1) ^ (joined & 1 ? 0x9908b0df : 0);
    state[place] = word;
    place = (place + 1) % STATE_WORDS;
    word ^= word >>> 11;
    word ^= (word << 7) & 0x9d2c5680;
    word ^= (word << 15) & 0xefc60000;
    return (word ^ (word >>> 18)) >>> 0;
  };
}

/** Box and Muller's two normal draws from two uniform ones in [0, 1). */
function boxMuller(forRadius: number, forAngle: number): [cosine: number, sine: number] {
  const radius = Math.sqrt(-2 * Math.log1p(-forRadius));
  const angle = 2 * Math.PI * forAngle;
  return [radius * Math.cos(angle), radius * Math.sin(angle)];
}

/** `torch.Generator("cpu").manual_seed(seed)` */
export class TorchGenerator {
  readonly #word: () => number;
  /** The second of a pair of single draws, which waits even across calls. */
  #spare?: number;

  constructor(seed: number) {
    this.#word = mersenneTwister(seed);
  }

  randn(size: number): Float32Array {
    if (size < RUN) return Float32Array.from({ length: size }, () => this.#single());
    const values = new Float32Array(size);
    this.#fillUniform(values, 0);
    for (let start = 0; start + RUN <= size; start += RUN) this.#toNormal(values, start);
    // A remainder is covered by one more run, which overlaps the last whole one.
    if (size % RUN) {
      this.#fillUniform(values, size - RUN);
      this.#toNormal(values, size - RUN);
    }
    return values;
  }

  #fillUniform(values: Float32Array, start: number): void {
    for (let i = start; i < values.length; i++) values[i] = (this.#word() & 0xffffff) / 2 ** 24;
  }

  /** Pairs each of a run's first half with the same place in its second. */
  #toNormal(values: Float32Array, start: number): void {
    for (let i = start; i < start + RUN / 2; i++)
      [values[i], values[i + RUN / 2]] = boxMuller(values[i] as number, values[i + RUN / 2] as number);
  }

  /** Fewer values than a run are drawn one by one, from uniform draws of 53 bits. */
  #single(): number {
    const spare = this.#spare;
    this.#spare = undefined;
    if (spare !== undefined) return spare;
    const uniform = (): number => ((this.#word() & 0x1fffff) * 2 ** 32 + this.#word()) / 2 ** 53;
    const forAngle = uniform();
    const [cosine, sine] = boxMuller(uniform(), forAngle);
    this.#spare = sine;
    return cosine;
  }
}
