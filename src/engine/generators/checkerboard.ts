/** Progressive Checkerboards (Eigen): a pyramid of grids, each drawn in a few evenly spread blocks. */
import * as v from "valibot";
import { count, invalidModel } from "../../contract/schema.ts";
import type { EditKind, OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import { rotationsBy } from "../nn/rope.ts";
import { modulateBy } from "../nn/transformer.ts";
import { add, embedSum } from "../ops/elementwise.ts";
import { gather, range, uploadIds } from "../ops/indexing.ts";
import { linear } from "../ops/matmul.ts";
import { resize, toUnitLength } from "../ops/resize.ts";
import { conditionRows } from "../sampling/conditions.ts";
import { drawOptions } from "../sampling/options.ts";
import { blocksOf } from "../sampling/quadtree.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { autoregressive, type Rows } from "./autoregressive.ts";
import { backboneConfig } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

export const OPTIONS = {
  blocks: {
    type: "integer",
    min: 1,
    max: 64,
    default: 8,
    label: "Blocks per scale",
    help: "Each block is one pass. A scale that this does not divide takes a few more.",
  },
  ...drawOptions({ guidance: 1.5, temperature: 0.45 }),
  unguidedSteps: {
    type: "integer",
    min: 0,
    max: 1024,
    default: 0,
    label: "Unguided steps",
    help: "How many of the first steps go without guidance.",
  },
} as const satisfies Record<string, OptionSpec>;

/** The coarse scales are drawn first, and could not see the tokens that an edit keeps. */
export const EDITS: EditKind[] = [];

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const own = { sides: v.pipe(v.array(count(64)), v.maxLength(16)), latent: count(256), adaWidth: count(8192) };
  const config = backboneConfig(manifest, own);
  const { grid, codes, sides, latent, adaWidth, width: C, heads, depth } = config;
  if (sides.at(-1) !== grid) throw invalidModel(manifest.location, "has a last scale that is not its grid");
  // Cells are numbered through the whole pyramid, from its top.
  const firstOf = (scale: number): number => sides.slice(0, scale).reduce((sum, side) => sum + side * side, 0);
  const N = firstOf(sides.length);
  const model = autoregressive(p, config, rotationsBy(p, p.values("angles", N + 1, C / heads / 2), N + 1));
  const earlierPositions = p.table(p.values("earlier", N + 1, C), 1, N + 1, C);
  const parentUp = p.linear("parent_up", latent, C);
  const parentDown = p.linear("parent_down", C, C);
  const label = p.embedding("label", conditionRows(config.conditions), adaWidth);
  const toModulation = p.linear("modulation", adaWidth, depth * 4 * C);

  /** The code vectors of the scale above, [B, s, s, d], to an embedding for each cell of this one: [B, side², C]. */
  function parentsOf(above: Tensor, side: number): Tensor {
    const enlarged = toUnitLength(resize(above, side)).view(above.dim(0), side * side, latent);
    return linear(linear(enlarged, parentUp, { activation: "silu" }), parentDown);
  }

  /** Slot j holds its cell's parent, and the token that slot j of the block before drew. */
  function rowsOf(parents: Tensor, first: number, block: number[], before: number[], opening: boolean): Rows {
    const lead = opening ? [N] : []; // The class token. Like the top scale's cells, it has zeros for a parent.
    const cells = [...lead, ...block.map((cell) => first + cell)];
    const sources = [...lead, ...block.map((_, j) => (j < before.length ? first + (before[j] as number) : N))];
    const places = uploadIds(parents.device, [[...lead.map(() => 0), ...block]]);
    return {
      cells: [cells],
      sources: [sources],
      keyCells: [sources.map((source, row) => (source < N ? source : (cells[row] as number)))],
      ranks: cells.map((cell) => (cell < N ? 2 : 0)),
      extra: (earlier) => add(gather(parents, places), gather(earlierPositions, earlier)),
      predicting: block.length,
      keep: cells.length,
    };
  }

  function* sample({ options, seed, canvas, attributes, tokenizer }: Request<typeof OPTIONS>): Generator<Step> {
    const { device } = canvas.tokens;
    const B = canvas.tokens.dim(0);
    const scales = sides.map((side) => blocksOf(side, options.blocks));
    const listed = sides.map((side, scale) => uploadIds(device, [range(side * side, firstOf(scale))]));
    const pyramid = device.upload(new Uint32Array(B * N).fill(codes), [B, N]);
    let tokens = device.upload(new Uint32Array(B).fill(codes), [B, 1]); // The latest scale. A mask's vector is zero.
    const branches = attributes(options.guidance, options.unguidedSteps ? 1 : options.guidance);
    const modulation = linear(embedSum(branches, label).view(branches.dim(0) * B, 1, adaWidth), toModulation);
    const decoding = { ...model.start(pyramid, branches), modulate: modulateBy(modulation, C) };

    const steps = scales.flat().length;
    let step = 0;
    for (const [scale, blocks] of scales.entries()) {
      const above = sides[scale - 1] ?? 1;
      const side = sides[scale] as number;
      const parents = device.scope(() => parentsOf(tokenizer.vectors(tokens.view(B, above, above)), side));
      for (const [i, block] of blocks.entries()) {
        const draw = { ...options, seed, step, guidance: step < options.unguidedSteps ? 1 : options.guidance };
        tokens = device.scope(() => {
          model.advance(decoding, rowsOf(parents, firstOf(scale), block, blocks[i - 1] ?? [], step === 0), draw);
          return gather(pyramid, listed[scale] as Tensor);
        });
        const shown = side === grid || i === blocks.length - 1;
        yield { step: ++step, steps, networkCalls: step, tokens, guess: shown ? tokens : undefined };
      }
    }
  }

  return { grid, codes, latent, sample };
}
