/** WeTok: grouped sign bits, and a decoder that is also fed noise. Its entropy losses act in training alone. */
import * as v from "valibot";
import type { Options } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { signQuantizer } from "../nn/bit-quantizers.ts";
import { BIT_AUTOENCODER_SIZES } from "../nn/config.ts";
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { concatChannels } from "../ops/bands.ts";
import { sharedNoise } from "../ops/diffusion.ts";
import { seedOption } from "../sampling/options.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import { autoencoder } from "./autoencoder.ts";

export const OPTIONS = { seed: seedOption("Of the noise that the decoder is fed. It changes fine detail only.") };

const withNoise = (Q: Tensor, { seed = 0 }: Options): Tensor =>
  concatChannels(Q, sharedNoise(Q.device, [Q.dim(0), Q.dim(1), Q.dim(2), Q.dim(3)], Number(seed)));

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(v.strictObject(BIT_AUTOENCODER_SIZES), manifest);
  const quantizer = signQuantizer(config.codes, config.depth);
  return autoencoder(p, config, quantizer, { after: withNoise, channels: 2 * quantizer.latent });
}
