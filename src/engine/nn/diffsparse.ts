/**
 * DiffSparse: across a diffusion's steps, each sublayer recomputes some tokens, and reuses its outputs for the rest.
 * Its twin is training/nn/diffsparse.py.
 */
import type { Device, Tensor } from "../device/device.ts";
import { gather, range } from "../ops/indexing.ts";
import { type CachedBranch, importance, rejoin, topK, watching } from "../ops/selection.ts";
import { KvCache } from "./kv-cache.ts";
import type { ForwardOptions, Reuse, TransformerConfig } from "./transformer.ts";

/** Level s recomputes s/FULL of the tokens. */
export const FULL = 4;
/** ToCa's constants for DiT (Zou et al., 2025). */
const IMPORTANCE_WEIGHTS = { ageWeight: 0.25 / 3, tile: 2, boost: 0.6 };

/** A table of levels, over so many steps and sublayers. */
export const stretched = (table: number[][], steps: number, sublayers: number): number[][] =>
  range(steps).map((step) => {
    const row = table[Math.floor((step * table.length) / steps)] as number[];
    return range(sublayers).map((sublayer) => row[Math.floor((sublayer * row.length) / sublayers)] as number);
  });

export class BranchCache {
  readonly keys: KvCache;
  /** By sublayer. */
  readonly cached: CachedBranch[];
  /** By block, [B, T]: the attention that each token received when that block's attention last ran. */
  readonly #received: Tensor[];
  readonly #levels: number[][];

  /** `levels` has a row per step, with a level per sublayer. Its first row must be full. */
  constructor(device: Device, config: TransformerConfig, batch: number, tokens: number, levels: number[][]) {
    const perToken = (...width: number[]): Tensor => device.empty([batch, tokens, ...width]);
    this.keys = new KvCache(device, config, batch, tokens);
    this.cached = range(2 * config.depth).map(() => ({ outputs: perToken(config.width), computed: perToken() }));
    this.#received = range(config.depth).map(() => perToken());
    this.#levels = levels;
  }

  /** What the blocks need for this step's pass. */
  at(step: number): ForwardOptions {
    const watches = this.#received.map((into, block) => (this.#isScored(step, block) ? watching({ into }) : undefined));
    const reuse: Reuse = (sublayer, x, branch, gate) => {
      const cached = this.cached[sublayer] as CachedBranch;
      const attention = this.#received[sublayer >> 1] as Tensor;
      const taken = Math.floor(((this.#levels[step]?.[sublayer] ?? FULL) * x.dim(1)) / FULL);
      if (taken === 0) return rejoin(x, cached, undefined, step, gate);
      if (taken === x.dim(1)) return rejoin(x, cached, { outputs: branch(x) }, step, gate);
      const { places, ranks } = topK(importance(attention, cached.computed, step, IMPORTANCE_WEIGHTS), taken);
      return rejoin(x, cached, { outputs: branch(gather(x, places), places), ranks }, step, gate);
    };
    return { cache: this.keys, watches, reuse };
  }

  /** Whether a choice will rest on this attention, before the block's next one replaces it. */
  #isScored(step: number, block: number): boolean {
    const ahead = this.#levels.slice(step).flatMap((row) => row.slice(2 * block, 2 * block + 2));
    const next = ahead.findIndex((level, i) => i > 0 && i % 2 === 0 && level > 0);
    return ahead.slice(1, next < 0 ? undefined : next + 1).some((level) => level > 0 && level < FULL);
  }
}
