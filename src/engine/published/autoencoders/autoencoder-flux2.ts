/** diffusers' AutoencoderKLFlux2. Its latents are the posterior's mean in 2×2 patches, standardised by a BatchNorm. */
import * as v from "valibot";
import { sequence } from "../../nn/layer.ts";
import { statisticsBy } from "../../nn/statistics.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import type { Submodel } from "../components.ts";
import { checkGroups, checkHeads, checkLevels, ignored, positive, size, sizes } from "../config.ts";
import { klHalves, MIXING } from "./autoencoder-kl.ts";
import { vaeConfig } from "./config.ts";
import { halfOf } from "./gaussian-latents.ts";
import { PATCH, patchify, unpatchify } from "./patches.ts";

const OWN = {
  latent_channels: size(32, 64),
  decoder_block_out_channels: v.nullish(sizes().wrapped),
  batch_norm_eps: positive(1e-4),
  ...MIXING,
};
const OTHERS = {
  patch_size: v.optional(v.strictTuple([v.literal(PATCH), v.literal(PATCH)])),
  ...ignored("batch_norm_momentum"),
};
/** Where this class's differ from AutoencoderKL's. */
const DEFAULTS = { block_out_channels: [128, 256, 512, 512], layers_per_block: 2 };

export function build(part: Submodel): TokenizerNetwork {
  const { p, location } = part;
  const { settings, config, traits } = vaeConfig({ ...part, config: { ...DEFAULTS, ...part.config } }, OWN, OTHERS);
  const widths = settings.decoder_block_out_channels ?? config.widths;
  checkLevels(location, settings, ["decoder_block_out_channels"], config.widths.length);
  checkGroups(location, widths, config.groups);
  if (config.attention) checkHeads(location, "decoder_block_out_channels", 1, widths.at(-1) as number);

  const { encoder, decoder } = klHalves(p, settings.latent_channels, settings, config, { ...config, widths });
  const latent = settings.latent_channels * PATCH ** 2;
  const std = p.values("bn.running_var", latent).map((variance) => Math.sqrt(variance + settings.batch_norm_eps));
  const { standardise, restore } = statisticsBy(p, p.values("bn.running_mean", latent), std);
  p.skip("bn.num_batches_tracked");
  return {
    ...traits,
    stride: traits.stride * PATCH,
    codes: 0,
    latent,
    encode: sequence(encoder, (moments) => halfOf(moments, 0), patchify, standardise),
    decode: sequence(restore, unpatchify, decoder),
  };
}
