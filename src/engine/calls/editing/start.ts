/** The token grids that a run starts from: blank, or a picture's with some positions opened. */
import type { Choice } from "../../../contract/types.ts";
import type { Device } from "../../device/device.ts";
import { lengthOf, maskOf } from "../../generators/generator.ts";
import type { TokenPipeline } from "../../loading/model.ts";
import { wordsOf } from "../../nn/tokenizer.ts";
import { range } from "../../ops/indexing.ts";
import { completeCondition } from "../../sampling/conditions.ts";
import { gridOfCode } from "../codes.ts";
import type { Plan } from "../plan.ts";
import { encode } from "../tokenize.ts";
import { planChange } from "./change.ts";
import { openedPositions } from "./opened.ts";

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
  const opened = openedPositions(plan, edit, positions, network.grid);
  const open = opened[0]?.size ?? 0;
  const grids = opened.map((own) => tokens.map((token, position) => (own.has(position) ? mask : token)));
  const keptOf = (depth: number) => (grid: Uint32Array) =>
    cells.map((word, i) => (grid[Math.floor(i / depth)] === mask ? network.codes : word));
  const latents = words ? grids.map(keptOf(words)) : undefined;
  // In an edit, open attributes stay open: the kept tokens decide them.
  return { grids, latents, open, conditions: each(() => condition) };
}
