/** l-DeTok. Its noise and masks act in training alone; here it is a plain continuous autoencoder. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import { AUTOENCODER_SIZES } from "../nn/config.ts";
import { CONVNET_STRIDE, convDecoders, convEncoder, convnetReach } from "../nn/convnet.ts";
import { type Layer, type Parameters, sequence } from "../nn/layer.ts";
import { statisticsOf } from "../nn/statistics.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";

const Config = v.strictObject({ ...AUTOENCODER_SIZES, latent: count(256) });

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(Config, manifest);
  const { standardise, restore } = statisticsOf(p.at("statistics"), config.latent);
  const decoders = convDecoders(p.at("decoder"), config);
  return {
    codes: 0,
    latent: config.latent,
    stride: CONVNET_STRIDE,
    reach: convnetReach(config),
    scales: [...decoders.keys()],
    encode: sequence(convEncoder(p.at("encoder"), config), standardise), // The posterior's mean.
    decode: (latents, scale) => sequence(restore, decoders.get(scale) as Layer)(latents),
  };
}
