/** Progressive Checkerboards (Eigen): a pyramid of grids, each drawn in a few evenly spread blocks. */
import * as v from "valibot";
import { count, invalidModel } from "../../contract/schema.ts";
import type { EditKind } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import { siluMlp } from "../nn/mlp.ts";
import { rotationsBy } from "../nn/rope.ts";
import { modulateBy } from "../nn/transformer.ts";
import { add, embedSum } from "../ops/elementwise.ts";
import { gather } from "../ops/indexing.ts";
import { linear } from "../ops/matmul.ts";
import { conditionRows } from "../sampling/conditions.ts";
import { cellsIn } from "../sampling/quadtree.ts";
import type { Manifest } from "../weights/manifest.ts";
import { autoregressive } from "./autoregressive.ts";
import { backboneConfig } from "./backbone.ts";
import type { GeneratorNetwork } from "./generator.ts";
import { type PyramidModel, pyramidSampler, rowsOf } from "./pyramid.ts";

export { OPTIONS } from "./pyramid.ts";

/** The coarse scales are drawn first, and could not see the tokens that an edit keeps. */
export const EDITS: EditKind[] = [];

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const own = { sides: v.pipe(v.array(count(64)), v.maxLength(16)), latent: count(256), adaWidth: count(8192) };
  const config = backboneConfig(manifest, own);
  const { grid, codes, sides, latent, adaWidth, width: C, heads, depth } = config;
  if (sides.at(-1) !== grid) throw invalidModel(manifest.location, "has a last scale that is not its grid");
  const N = cellsIn(sides);
  const model = autoregressive(p, config, rotationsBy(p, p.values("angles", N + 1, C / heads / 2), N + 1));
  const earlierPositions = p.table(p.values("earlier", N + 1, C), 1, N + 1, C);
  const embedParents = siluMlp(p.linear("parent_up", latent, C), p.linear("parent_down", C, C));
  const label = p.embedding("label", conditionRows(config.conditions), adaWidth);
  const toModulation = p.linear("modulation", adaWidth, depth * 4 * C);

  const start: PyramidModel["start"] = (pyramid, branches) => {
    const labels = embedSum(branches, label).view(branches.dim(0) * pyramid.dim(0), 1, adaWidth);
    const decoding = { ...model.start(pyramid, branches), modulate: modulateBy(linear(labels, toModulation), C) };
    return (slots) => {
      const keyCells = [slots.earlier.map((cell, row) => (cell < N ? cell : (slots.cells[row] as number)))];
      const extra = (earlier: Tensor): Tensor => add(slots.parents, gather(earlierPositions, earlier));
      return model.predict(decoding, { ...rowsOf(slots, N), keyCells, extra });
    };
  };

  return { grid, codes, latent, sample: pyramidSampler({ sides, codes, embedParents, start }) };
}
