/** diffusers' AutoencoderTiny: TAESD (Bohan, 2023), a small stand-in for a larger autoencoder of the same latents. */
import * as v from "valibot";
import { type Layer, type Parameters, sequence } from "../../nn/layer.ts";
import { scaledBy, unitPixels } from "../../nn/statistics.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import { convBands } from "../../ops/banded-conv.ts";
import { type Bands, eachBand } from "../../ops/bands.ts";
import { activate } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";
import { convLayer, inBands } from "../blocks.ts";
import type { Submodel } from "../components.ts";
import { fixed, ignored, positive, readConfig, size, sizes, unsupported } from "../config.ts";

const SETTINGS = {
  encoder_block_out_channels: sizes(64, 64, 64, 64),
  decoder_block_out_channels: sizes(64, 64, 64, 64),
  num_encoder_blocks: sizes(1, 3, 3, 3),
  num_decoder_blocks: sizes(3, 3, 3, 1),
  latent_channels: size(4, 256),
  scaling_factor: positive(1),
  shift_factor: v.nullish(v.number(), 0),
};
const OTHERS = {
  in_channels: fixed(3),
  out_channels: fixed(3),
  act_fn: fixed("relu"),
  upsample_fn: fixed("nearest"),
  upsampling_scaling_factor: fixed(2),
  // The first two are for storing latents as bytes, and the last repeats the decoder's channels.
  ...ignored("latent_magnitude", "latent_shift", "force_upcast", "block_out_channels"),
};

type Banded = Layer<Bands>;

function block(p: Parameters, C: number): Banded {
  const inner = sequence(...[0, 2].map((i) => convLayer(p, `conv.${i}`, C, C, { activation: "relu" })));
  const last = p.conv("conv.4", C, C, 3);
  return (x) => eachBand(convBands(inner(x), last, { residual: x }), (band) => activate(band, "relu"));
}

/** One flat `nn.Sequential`, in which a layer without weights takes a number too. */
const flat = (p: Parameters, layers: (((p: Parameters, name: string) => Banded) | undefined)[]): Layer =>
  inBands(sequence(...layers.flatMap((build, i) => build?.(p, `${i}`) ?? [])));

const blocks = (depth: number, C: number) =>
  range(depth).map(() => (p: Parameters, name: string) => block(p.at(name), C));

const encoder = (root: Parameters, C: number, depths: number[], latent: number): Layer =>
  flat(root, [
    ...depths.flatMap((depth, i) => [
      (p: Parameters, name: string) =>
        i ? convLayer(p.biased(false), name, C, C, { stride: 2 }) : convLayer(p, name, 3, C),
      ...blocks(depth, C),
    ]),
    (p, name) => convLayer(p, name, C, latent),
  ]);

const decoder = (root: Parameters, C: number, depths: number[], latent: number): Layer =>
  flat(root, [
    (p, name) => convLayer(p, name, latent, C, { before: "softClamp", activation: "relu" }),
    ...depths.flatMap((depth, i) => [
      undefined, // That ReLU, and later each enlargement.
      ...(i ? [(p: Parameters, name: string) => convLayer(p.biased(false), name, C, C, { zoom: 2 })] : []),
      ...blocks(depth, C),
    ]),
    (p, name) => convLayer(p, name, C, 3),
  ]);

/** In tokens, for blocks counted from the latents' size upwards. Each 3×3 window adds one cell of its own stage. */
const reachOf = (depths: number[]): number =>
  Math.ceil(depths.reduce((sum, depth, i) => sum + (3 * depth + 2) / 2 ** i, 0));

export function build(part: Submodel): TokenizerNetwork {
  const { p, location } = part;
  const settings = readConfig(part, SETTINGS, OTHERS);
  const { num_encoder_blocks: down, num_decoder_blocks: up, latent_channels: latent } = settings;
  function widthOf(name: "encoder_block_out_channels" | "decoder_block_out_channels"): number {
    const [width = 0, another] = new Set(settings[name]);
    if (another || down.length !== up.length) throw unsupported(location, `has uneven stages in "${name}"`);
    return width;
  }
  const pixels = unitPixels(p);
  const latents = scaledBy(p, latent, settings.scaling_factor, settings.shift_factor);
  const encode = encoder(p.at("encoder.layers"), widthOf("encoder_block_out_channels"), down, latent);
  const decode = decoder(p.at("decoder.layers"), widthOf("decoder_block_out_channels"), up, latent);
  return {
    codes: 0,
    latent,
    scales: [1],
    stride: 2 ** (up.length - 1),
    reach: { encode: reachOf(down.toReversed()), decode: reachOf(up) },
    encode: sequence(pixels.standardise, encode, latents.standardise),
    decode: sequence(latents.restore, decode, pixels.restore),
  };
}
