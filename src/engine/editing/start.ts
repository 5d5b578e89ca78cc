/** The token grids that a run starts from: blank, or a picture's with some positions opened. */
import type { Choice } from "../../types.ts";
import { PURPOSE } from "../../wgsl/random.ts";
import { encode } from "../coding.ts";
import type { Gpu } from "../gpu/gpu.ts";
import type { Loaded } from "../models.ts";
import type { Plan } from "../plan.ts";
import { completeCondition } from "../sampling/conditions.ts";
import { shuffled } from "../sampling/streams.ts";
import { planChange } from "./change.ts";
import { touchedTokens } from "./repaint.ts";

export interface Start {
  /** [count, T] */
  grids: Uint32Array<ArrayBuffer>;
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
  const T = network.grid ** 2;
  const grids = new Uint32Array(count * T).fill(network.codes);
  const each = (choose: (image: number) => Choice): Choice[] =>
    Array.from({ length: count }, (_, image) => choose(image));
  if (!edit)
    return {
      grids,
      open: T,
      conditions: each((image) => completeCondition(manifest.conditions, plan.condition, seed, image)),
    };

  const tokens = Uint32Array.from((await encode(gpu, tokenizer, edit.small, signal)).tokens);
  const { condition, positions } = edit.change
    ? await planChange(gpu, network, manifest.conditions, tokens, edit.change, signal)
    : { condition: plan.condition, positions: [...tokens.keys()] };
  const touched = edit.painted && touchedTokens(edit.painted, network.grid);
  const candidates = positions.filter((position) => touched?.has(position) ?? true);
  const open = Math.round(edit.variation * candidates.length);
  for (let image = 0; image < count; image++) {
    grids.set(tokens, image * T);
    for (const position of shuffled(candidates, seed, image, PURPOSE.variation).slice(0, open))
      grids[image * T + position] = network.codes;
  }
  // In an edit, open attributes stay open: the kept tokens decide them.
  return { grids, open, conditions: each(() => condition) };
}
