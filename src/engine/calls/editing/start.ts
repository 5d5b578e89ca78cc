/** The token grids that a run starts from: blank, or a picture's with some positions opened. */
import type { Choice } from "../../../contract/types.ts";
import { PURPOSE } from "../../../wgsl/random.ts";
import type { Device } from "../../device/device.ts";
import { lengthOf, maskOf } from "../../generators/generator.ts";
import type { TokenPipeline } from "../../loading/model.ts";
import { wordsOf } from "../../nn/tokenizer.ts";
import { range } from "../../ops/indexing.ts";
import { completeCondition } from "../../sampling/conditions.ts";
import { shuffled } from "../../sampling/random.ts";
import { gridOfCode } from "../codes.ts";
import type { Plan } from "../plan.ts";
import { encode } from "../tokenize.ts";
import { planChange } from "./change.ts";
import { touchedTokens } from "./inpaint.ts";

export interface Start {
  /** Per picture. */
  grids: Uint32Array[];
  /** Per picture, if the tokens are vectors: the kept ones' words. Open values are zeros, and open ids masks. */
  latents?: Uint32Array[];
  /** How many positions of each grid are masked. */
  open: number;
  /** Per picture. */
  conditions: Choice[];
}

export async function startOf(
  device: Device,
  { generator, tokenizer }: TokenPipeline,
  plan: Plan,
  signal: AbortSignal,
): Promise<Start> {
  const { network, manifest } = generator;
  const { count, seed, edit } = plan;
  const each = <T>(make: (image: number) => T): T[] => range(count).map(make);
  const mask = maskOf(network);
  const words = wordsOf(tokenizer.network);
  if (!edit) {
    const open = lengthOf(network);
    const conditions = each((image) => completeCondition(manifest.conditions, plan.condition, seed, image));
    const latents = words ? each(() => new Uint32Array(open * words).fill(network.codes)) : undefined;
    return { grids: each(() => new Uint32Array(open).fill(mask)), latents, open, conditions };
  }

  const { cells } = gridOfCode(await encode(device, tokenizer, edit.small, signal));
  const tokens = words ? new Uint32Array(lengthOf(network)) : cells;
  const { condition, positions } = edit.change
    ? await planChange(device, network as Required<typeof network>, manifest.conditions, tokens, edit.change, signal)
    : { condition: plan.condition, positions: [...tokens.keys()].slice(edit.layout) };
  const touched = edit.painted && touchedTokens(edit.painted, network.grid, edit.original.width);
  const candidates = positions.filter((position) => touched?.has(position) ?? true);
  const open = Math.round(edit.variation * candidates.length);
  const grids = each((image) => {
    const opened = new Set(shuffled(candidates, seed, image, PURPOSE.variation).slice(0, open));
    return tokens.map((token, position) => (opened.has(position) ? mask : token));
  });
  const keptOf = (depth: number) => (grid: Uint32Array) =>
    cells.map((word, i) => (grid[Math.floor(i / depth)] === mask ? network.codes : word));
  const latents = words ? grids.map(keptOf(words)) : undefined;
  // In an edit, open attributes stay open: the kept tokens decide them.
  return { grids, latents, open, conditions: each(() => condition) };
}
