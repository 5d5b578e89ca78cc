/** diffusers' Flux2Transformer2DModel: one sequence of a text, the noisy latents and any pictures that the text refers to. */
import type { Device, Tensor } from "../../device/device.ts";
import { channelRotations } from "../../nn/heads.ts";
import { numbered, type Parameters, type Rows, sequence } from "../../nn/layer.ts";
import { gatedAt, type Modulation } from "../../nn/transformer.ts";
import { range } from "../../ops/indexing.ts";
import { linear } from "../../ops/matmul.ts";
import { normalise } from "../../ops/norm.ts";
import { concatTokens, sliceTokens } from "../../ops/sequences.ts";
import { sinusoids, timeEmbedding, uploadRow } from "../time-embedding.ts";
import { type BlockConfig, type Both, doubleBlock, type StreamModulation, singleBlock } from "./blocks.ts";

export interface FluxConfig extends BlockConfig {
  /** Of the latents, in and out. */
  channels: number;
  textWidth: number;
  timeWidth: number;
  doubleDepth: number;
  singleDepth: number;
  /** How many of a head's channels each coordinate turns: the picture's number, the row, the column and the word's place. */
  ropeAxes: number[];
  ropeBase: number;
}

/** All that a step's time decides. Every block of a kind gets the same. */
export interface Modulations {
  double: Both<StreamModulation>;
  single: Modulation;
  /** [1, 2C] */
  final: Tensor;
}

/** What stays the same through a run. */
export interface Context {
  /** [1, L, C], from `embedText`. */
  text: Tensor;
  /** Each [1, T, channels]. */
  references: Tensor[];
  rotations: Tensor;
}

/** The first coordinate is 0 for the noisy latents, and goes up by this for each reference. */
const REFERENCE_SPACING = 10;

/** The file has a shift, a scale and a gate for each branch, and ours have the scale first. */
function modulation(p: Parameters, C: number, branches: number) {
  const rows = (i: number, shift = 0): Rows => ({ name: "linear", of: 3 * branches * C, from: i * C, count: C, shift });
  const layer = p.stacked(C, ...range(branches).flatMap((i) => [rows(3 * i + 1), rows(3 * i), rows(3 * i + 2, -1)]));
  return (temb: Tensor): Modulation[] => {
    const table = linear(temb, layer);
    return range(branches).map((i) => gatedAt(table, 3 * i * C, C));
  };
}

function timeModulations(p: Parameters, { width: C, timeWidth }: FluxConfig) {
  const embed = timeEmbedding(p.at("time_guidance_embed.timestep_embedder"), timeWidth, C);
  const ofText = modulation(p.at("double_stream_modulation_txt"), C, 2);
  const ofImage = modulation(p.at("double_stream_modulation_img"), C, 2);
  const ofBoth = modulation(p.at("single_stream_modulation"), C, 1);
  const ofOutput = p.stacked(C, { name: "norm_out.scale", of: C }, { name: "norm_out.shift", of: C });
  p.skip("time_guidance_embed.guidance_embedder"); // klein's pipeline tells its network no guidance.
  return (device: Device, timestep: number): Modulations => {
    const temb = embed(uploadRow(device, sinusoids(timestep, timeWidth, { cosinesFirst: true, frequencyShift: 0 })));
    return {
      double: [ofText(temb), ofImage(temb)] as Both<StreamModulation>,
      single: ofBoth(temb)[0] as Modulation,
      final: linear(temb, ofOutput),
    };
  };
}

type Sizes = [rows: number, columns: number][];

/** The coordinates of so many words, and then of pictures of these sizes, of which the first is the noisy one. */
export function cellsOf(words: number, pictures: Sizes): number[][] {
  const text = range(words).map((place) => [0, 0, 0, place]);
  const latents = pictures.flatMap(([rows, columns], picture) =>
    range(rows * columns).map((i) => [REFERENCE_SPACING * picture, Math.floor(i / columns), i % columns, 0]),
  );
  return [...text, ...latents];
}

export const rotationsOf = (
  device: Device,
  { ropeAxes, ropeBase }: FluxConfig,
  words: number,
  pictures: Sizes,
): Tensor => channelRotations(device, cellsOf(words, pictures), ropeAxes, ropeBase);

export function fluxTransformer(biased: Parameters, config: FluxConfig) {
  const { width: C, channels, textWidth, epsilon } = config;
  const p = biased.biased(false);
  const norm = p.norm("layer", undefined, C, epsilon);
  const textIn = p.linear("context_embedder", textWidth, C);
  const imageIn = p.linear("x_embedder", channels, C);
  const doubles = numbered(p.at("transformer_blocks"), config.doubleDepth, (own) => doubleBlock(own, config, norm));
  const singles = numbered(p.at("single_transformer_blocks"), config.singleDepth, (own) =>
    singleBlock(own, config, norm),
  );
  const out = p.linear("proj_out", C, channels);

  /** From one picture's noisy latents [1, T, channels] to their velocity. */
  function forward(latents: Tensor, { double, single, final }: Modulations, context: Context): Tensor {
    const { text, references, rotations } = context;
    const L = text.dim(1);
    const apart = sequence(...doubles.map((block) => (both: Both<Tensor>) => block(both, double, rotations)));
    const x = sequence(
      (noisy) => linear(concatTokens(noisy, ...references), imageIn), // [1, T + R, C]
      (image) => concatTokens(...apart([text, image])), // [1, L + T + R, C]
      ...singles.map((block) => (joined: Tensor) => block(joined, single, rotations)),
    )(latents);
    const own = sliceTokens(x, [L, L + latents.dim(1)]); // [1, T, C]
    return linear(normalise(own, norm, { of: final, offset: 0 }), out);
  }

  return {
    forward,
    modulationsAt: timeModulations(p, config),
    /** [1, L, textWidth] to [1, L, C] */
    embedText: (states: Tensor): Tensor => linear(states, textIn),
  };
}
