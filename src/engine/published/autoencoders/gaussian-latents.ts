/** A variational autoencoder as a tokenizer. Its latents are the posterior's mean, less a shift and times a scale. */
import type { Tensor } from "../../device/device.ts";
import { type Layer, type Parameters, sequence } from "../../nn/layer.ts";
import { scaledBy } from "../../nn/statistics.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import { gather, range, uploadIds } from "../../ops/indexing.ts";

/** Of [..., 2C] moments: the means, or the log-variances. */
export function halfOf(moments: Tensor, half: 0 | 1): Tensor {
  const leading = moments.shape.slice(0, -1);
  const C = moments.dim(-1) / 2;
  const rows = moments.view(moments.size / (2 * C), 2 * C);
  return gather(rows, uploadIds(moments.device, [range(C, half * C)])).view(...leading, C);
}

/** The encoder gives 2C moments, and the decoder takes C channels. */
export function gaussianLatents(
  p: Parameters,
  C: number,
  { scale, shift }: { scale: number; shift: number },
  encoder: Layer,
  decoder: Layer,
): Pick<TokenizerNetwork, "codes" | "latent" | "encode" | "posterior" | "decode"> {
  const { standardise, restore } = scaledBy(p, C, scale, shift);
  return {
    codes: 0,
    latent: C,
    encode: sequence(encoder, (moments) => halfOf(moments, 0), standardise),
    posterior: {
      moments(pictures) {
        const moments = encoder(pictures);
        return [standardise(halfOf(moments, 0)), halfOf(moments, 1)];
      },
      // The bounds are latent diffusion's, and diffusers'.
      std: (logVariance) => scale * Math.exp(Math.min(20, Math.max(-30, logVariance)) / 2),
    },
    decode: sequence(restore, decoder),
  };
}
