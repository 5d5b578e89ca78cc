/** diffusers' AutoencoderKL. Its latents are the posterior's mean, scaled as its pipelines scale them. */
import * as v from "valibot";
import type { Tensor } from "../../device/device.ts";
import { type Layer, sequence } from "../../nn/layer.ts";
import { scaledBy } from "../../nn/statistics.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import { gather, range, uploadIds } from "../../ops/indexing.ts";
import { linear } from "../../ops/matmul.ts";
import type { Part } from "../components.ts";
import { flag, only, positive, size } from "../config.ts";
import { ldmSettings } from "./config.ts";
import { ldmDecoder, ldmEncoder } from "./vae.ts";

const OWN = {
  latent_channels: size(4, 256),
  scaling_factor: positive(0.18215),
  shift_factor: v.nullish(v.number(), 0),
  use_quant_conv: flag(true),
  use_post_quant_conv: flag(true),
};

/** [..., 2C] means and log-variances to [..., C] means. */
function meanOf(moments: Tensor): Tensor {
  const leading = moments.shape.slice(0, -1);
  const C = moments.dim(-1) / 2;
  const rows = moments.view(moments.size / (2 * C), 2 * C);
  return gather(rows, uploadIds(moments.device, [range(C)])).view(...leading, C);
}

export function build(part: Part): TokenizerNetwork {
  const { settings, config, traits } = ldmSettings(part, OWN, { latents_mean: only(null), latents_std: only(null) });
  const { p } = part;
  const C = settings.latent_channels;
  const { standardise, restore } = scaledBy(p, C, settings.scaling_factor, settings.shift_factor);
  function mixing(name: string, width: number, present: boolean): Layer {
    const layer = present && p.conv(name, width, width, 1);
    return (z) => (layer ? linear(z, layer) : z);
  }
  const before = mixing("quant_conv", 2 * C, settings.use_quant_conv);
  const after = mixing("post_quant_conv", C, settings.use_post_quant_conv);
  return {
    ...traits,
    codes: 0,
    latent: C,
    encode: sequence(ldmEncoder(p.at("encoder"), config, 2 * C), before, meanOf, standardise),
    decode: sequence(restore, after, ldmDecoder(p.at("decoder"), config, C)),
  };
}
