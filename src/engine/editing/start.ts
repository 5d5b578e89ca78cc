/** The token grids that a run starts from: blank, or a picture's with some positions opened. */
import type { Choice } from "../../types.ts";
import { PURPOSE } from "../../wgsl/random.ts";
import { encode, gridOfCode } from "../coding.ts";
import { lengthOf, maskOf } from "../generators/generator.ts";
import type { Gpu } from "../gpu/gpu.ts";
import type { Loaded } from "../models.ts";
import { channelsOf } from "../nn/tokenizer.ts";
import { range } from "../ops/indexing.ts";
import type { Plan } from "../plan.ts";
import { completeCondition } from "../sampling/conditions.ts";
import { shuffled } from "../sampling/streams.ts";
import { planChange } from "./change.ts";
import { touchedTokens } from "./repaint.ts";

export interface Start {
  /** Per picture. */
  grids: Uint32Array[];
  /** Per picture, if the tokens are continuous: the kept ones' words, and zeros. */
  latents?: Uint32Array[];
  /** How many positions of each grid are masked. */
  open: number;
  /** Per picture. */
  conditions: Choice[];
}

export async function startOf(
  gpu: Gpu,
  { generator, tokenizer }: Required<Loaded>,
  plan: Plan,
  signal: AbortSignal,
): Promise<Start> {
  const { network, manifest } = generator;
  const { count, seed, edit } = plan;
  const each = <T>(make: (image: number) => T): T[] => range(count).map(make);
  const [mask, channels] = [maskOf(network), channelsOf(tokenizer.network)];
  if (!edit) {
    const open = lengthOf(network);
    const conditions = each((image) => completeCondition(manifest.conditions, plan.condition, seed, image));
    const latents = channels ? each(() => new Uint32Array(open * channels)) : undefined;
    return { grids: each(() => new Uint32Array(open).fill(mask)), latents, open, conditions };
  }

  const { cells } = gridOfCode(await encode(gpu, tokenizer, edit.small, signal));
  const tokens = channels ? new Uint32Array(lengthOf(network)) : cells;
  const { condition, positions } = edit.change
    ? await planChange(gpu, network as Required<typeof network>, manifest.conditions, tokens, edit.change, signal)
    : { condition: plan.condition, positions: [...tokens.keys()].slice(edit.layout) };
  const touched = edit.painted && touchedTokens(edit.painted, network.grid);
  const candidates = positions.filter((position) => touched?.has(position) ?? true);
  const open = Math.round(edit.variation * candidates.length);
  const grids = each((image) => {
    const opened = new Set(shuffled(candidates, seed, image, PURPOSE.variation).slice(0, open));
    return tokens.map((token, position) => (opened.has(position) ? mask : token));
  });
  const keptOf = (depth: number) => (grid: Uint32Array) =>
    cells.map((word, i) => (grid[Math.floor(i / depth)] === mask ? 0 : word));
  const latents = channels ? grids.map(keptOf(channels)) : undefined;
  // In an edit, open attributes stay open: the kept tokens decide them.
  return { grids, latents, open, conditions: each(() => condition) };
}
