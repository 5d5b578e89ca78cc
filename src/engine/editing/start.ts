/** The token grids that a run starts from: blank, or a picture's with some positions opened. */
import type { Choice } from "../../types.ts";
import { PURPOSE } from "../../wgsl/random.ts";
import { encode } from "../coding.ts";
import type { Gpu } from "../gpu/gpu.ts";
import type { Loaded } from "../models.ts";
import { range } from "../ops/indexing.ts";
import type { Plan } from "../plan.ts";
import { completeCondition } from "../sampling/conditions.ts";
import { shuffled } from "../sampling/streams.ts";
import { planChange } from "./change.ts";
import { touchedTokens } from "./repaint.ts";

export interface Start {
  /** Per picture. */
  grids: Uint32Array[];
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
  if (!edit) {
    const open = network.length ?? network.grid ** 2;
    const conditions = each((image) => completeCondition(manifest.conditions, plan.condition, seed, image));
    return { grids: each(() => new Uint32Array(open).fill(network.codes)), open, conditions };
  }

  const tokens = Uint32Array.from((await encode(gpu, tokenizer, edit.small, signal)).tokens);
  const { condition, positions } = edit.change
    ? await planChange(gpu, network as Required<typeof network>, manifest.conditions, tokens, edit.change, signal)
    : { condition: plan.condition, positions: [...tokens.keys()].slice(edit.layout) };
  const touched = edit.painted && touchedTokens(edit.painted, network.grid);
  const candidates = positions.filter((position) => touched?.has(position) ?? true);
  const open = Math.round(edit.variation * candidates.length);
  const grids = each((image) => {
    const opened = new Set(shuffled(candidates, seed, image, PURPOSE.variation).slice(0, open));
    return tokens.map((token, position) => (opened.has(position) ? network.codes : token));
  });
  // In an edit, open attributes stay open: the kept tokens decide them.
  return { grids, open, conditions: each(() => condition) };
}
