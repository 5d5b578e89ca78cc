/** diffusers' AutoencoderKL. Its latents are the posterior's mean, scaled as its pipelines scale them. */
import * as v from "valibot";
import type { Tensor } from "../../device/device.ts";
import { type Layer, sequence } from "../../nn/layer.ts";
import { scaledBy } from "../../nn/statistics.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import { gather, range, uploadIds } from "../../ops/indexing.ts";
import { linear } from "../../ops/matmul.ts";
import type { Submodel } from "../components.ts";
import { fixed, flag, positive, size } from "../config.ts";
import { vaeConfig } from "./config.ts";
import { vaeDecoder, vaeEncoder } from "./vae.ts";

const OWN = {
  latent_channels: size(4, 256),
  scaling_factor: positive(0.18215),
  shift_factor: v.nullish(v.number(), 0),
  use_quant_conv: flag(true),
  use_post_quant_conv: flag(true),
};

/** Of [..., 2C] moments: the means, or the log-variances. */
function halfOf(moments: Tensor, half: 0 | 1): Tensor {
  const leading = moments.shape.slice(0, -1);
  const C = moments.dim(-1) / 2;
  const rows = moments.view(moments.size / (2 * C), 2 * C);
  return gather(rows, uploadIds(moments.device, [range(C, half * C)])).view(...leading, C);
}

export function build(part: Submodel): TokenizerNetwork {
  const { settings, config, traits } = vaeConfig(part, OWN, { latents_mean: fixed(null), latents_std: fixed(null) });
  const { p } = part;
  const C = settings.latent_channels;
  const { standardise, restore } = scaledBy(p, C, settings.scaling_factor, settings.shift_factor);
  function mixing(name: string, width: number, present: boolean): Layer {
    const layer = present && p.conv(name, width, width, 1);
    return (z) => (layer ? linear(z, layer) : z);
  }
  const before = mixing("quant_conv", 2 * C, settings.use_quant_conv);
  const after = mixing("post_quant_conv", C, settings.use_post_quant_conv);
  const encoder = sequence(vaeEncoder(p.at("encoder"), config, 2 * C), before);
  return {
    ...traits,
    codes: 0,
    latent: C,
    encode: sequence(encoder, (moments) => halfOf(moments, 0), standardise),
    posterior: {
      moments(pictures) {
        const moments = encoder(pictures);
        return [standardise(halfOf(moments, 0)), halfOf(moments, 1)];
      },
      // The bounds are diffusers'.
      std: (logVariance) => settings.scaling_factor * Math.exp(Math.min(20, Math.max(-30, logVariance)) / 2),
    },
    decode: sequence(restore, after, vaeDecoder(p.at("decoder"), config, C)),
  };
}
