/** What the ONNX graphs of diffusers' two U-Nets share. */
import { range } from "../../src/engine/ops/indexing.ts";
import { sinusoids } from "../../src/engine/published/time-embedding.ts";
import type { UNetShape } from "../../src/engine/published/unet.ts";
import type { Graph } from "./onnx-graph.ts";
import { layers, type Stored } from "./ort-layers.ts";

/** A stage is named as in the checkpoint, such as "down_blocks.0". */
export interface UNetBlocks<Features> {
  /** The stage's residual block of that number, and any attention after it. */
  layer(x: Features, stage: string, i: number): Features;
  middle(x: Features): Features;
  downsample(x: Features, stage: string): Features;
  upsample(x: Features, stage: string): Features;
  concat(x: Features, skip: Features): Features;
}

/** [1, timeWidth], after its SiLU. */
export function timeEmbedding(g: Graph, stored: Stored, shape: UNetShape, timestep: number): string {
  const { linear, silu } = layers(g, stored, "time_embedding.");
  const C = shape.widths[0] as number;
  const values = Float32Array.from(sinusoids(timestep, C, shape));
  return silu(linear(silu(linear(g.input({ values, shape: [1, C] }), "linear_1")), "linear_2"));
}

/** [1, C, H, W] to [1, C, 2H, 2W] */
export function nearestDoubled(g: Graph, x: string): string {
  const scales = g.constant({ values: Float32Array.of(1, 1, 2, 2), shape: [4] });
  const nearest = { mode: "nearest", coordinate_transformation_mode: "asymmetric", nearest_mode: "floor" };
  return g.op("Resize", [x, "", scales], nearest);
}

/** All that lies between the first convolution and the last norm. */
export function downAndUp<Features>(
  { layer, middle, downsample, upsample, concat }: UNetBlocks<Features>,
  { widths, depth }: UNetShape,
  first: Features,
): Features {
  const skips = [first];
  const latest = (): Features => skips.at(-1) as Features;
  for (const stage of widths.keys()) {
    for (const i of range(depth)) skips.push(layer(latest(), `down_blocks.${stage}`, i));
    if (stage < widths.length - 1) skips.push(downsample(latest(), `down_blocks.${stage}`));
  }
  let x = middle(latest());
  for (const stage of widths.keys()) {
    for (const i of range(depth + 1)) x = layer(concat(x, skips.pop() as Features), `up_blocks.${stage}`, i);
    if (stage < widths.length - 1) x = upsample(x, `up_blocks.${stage}`);
  }
  return x;
}
