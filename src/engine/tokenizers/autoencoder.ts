/** The shared convolutional autoencoder, around any quantizer. */
import type { Options } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { CONVNET_STRIDE, type ConvnetConfig, convDecoders, convEncoder, convnetReach } from "../nn/convnet.ts";
import type { Layer, Parameters } from "../nn/layer.ts";
import type { Quantizer } from "../nn/quantizer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";

/** What a method puts on either side of its quantizer. */
export interface Around {
  before?: Layer;
  after?(vectors: Tensor, options: Options): Tensor;
  /** The channels that `after` gives, if not the quantizer's. */
  channels?: number;
}

export function autoencoder<Own extends Quantizer>(
  p: Parameters,
  config: Omit<ConvnetConfig, "latent">,
  quantizer: Own,
  { before = (z) => z, after = (z) => z, channels = quantizer.latent }: Around = {},
): TokenizerNetwork & Own & { paint(vectors: Tensor, scale: number): Tensor } {
  const encoder = convEncoder(p.at("encoder"), { ...config, latent: quantizer.latent });
  const decoders = convDecoders(p.at("decoder"), { ...config, latent: channels });
  const paint = (vectors: Tensor, scale: number, options: Options = {}): Tensor =>
    (decoders.get(scale) as Layer)(after(vectors, options));
  return {
    ...quantizer,
    stride: CONVNET_STRIDE,
    reach: convnetReach(config),
    scales: [...decoders.keys()],
    encode: (pictures, options) => pictures.device.scope(() => quantizer.quantize(before(encoder(pictures)), options)),
    decode: (ids, scale, options) => ids.device.scope(() => paint(quantizer.vectors(ids), scale, options)),
    paint,
  };
}
