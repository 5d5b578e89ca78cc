/** diffusers' AutoencoderKL. Its latents are the posterior's mean, scaled as its pipelines scale them. */
import * as v from "valibot";
import { type Layer, type Parameters, sequence } from "../../nn/layer.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import { linear } from "../../ops/matmul.ts";
import type { Submodel } from "../components.ts";
import { type Config, fixed, flag, positive, size } from "../config.ts";
import { vaeConfig } from "./config.ts";
import { gaussianLatents } from "./gaussian-latents.ts";
import { type VaeConfig, vaeDecoder, vaeEncoder } from "./vae.ts";

export const MIXING = {
  use_quant_conv: flag(true),
  use_post_quant_conv: flag(true),
};

const OWN = {
  latent_channels: size(4, 256),
  scaling_factor: positive(0.18215),
  shift_factor: v.nullish(v.number(), 0),
  ...MIXING,
};

/** The encoder gives 2C moments, and the decoder takes C channels. */
export function klHalves(p: Parameters, C: number, settings: Config<typeof MIXING>, down: VaeConfig, up = down) {
  function mixing(name: string, width: number, present: boolean): Layer {
    const layer = present && p.conv(name, width, width, 1);
    return (z) => (layer ? linear(z, layer) : z);
  }
  const before = mixing("quant_conv", 2 * C, settings.use_quant_conv);
  const after = mixing("post_quant_conv", C, settings.use_post_quant_conv);
  return {
    encoder: sequence(vaeEncoder(p.at("encoder"), down, 2 * C), before),
    decoder: sequence(after, vaeDecoder(p.at("decoder"), up, C)),
  };
}

export function build(part: Submodel): TokenizerNetwork {
  const { settings, config, traits } = vaeConfig(part, OWN, { latents_mean: fixed(null), latents_std: fixed(null) });
  const { p } = part;
  const C = settings.latent_channels;
  const { encoder, decoder } = klHalves(p, C, settings, config);
  const scaling = { scale: settings.scaling_factor, shift: settings.shift_factor };
  return { ...traits, ...gaussianLatents(p, C, scaling, encoder, decoder) };
}
