/** RAE's autoencoder: frozen DINOv2 tokens with no bottleneck, and a decoder that learned from noised ones. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import { checkHeadWidth, DECODER_SIZES, LATENT_GRID_SIZES } from "../nn/config.ts";
import { CONVNET_STRIDE, convDecoders } from "../nn/convnet.ts";
import { dinov2 } from "../nn/dinov2.ts";
import { type Layer, type Parameters, sequence } from "../nn/layer.ts";
import { gridCells, rotationsAt } from "../nn/rope.ts";
import { statisticsOf } from "../nn/statistics.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { transformerBlocks } from "../nn/transformer.ts";
import { add, depthToSpace } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";

const Config = v.strictObject({
  ...LATENT_GRID_SIZES,
  painter: v.strictObject({ ...DECODER_SIZES, latent: count(256) }),
  dinov2: v.strictObject({
    depth: count(128),
    heads: count(128),
    hidden: count(32768),
    patch: count(64),
    positions: count(256),
  }),
});

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(Config, manifest);
  const { grid, latent, width, painter } = config;
  checkHeadWidth(config, manifest);
  const T = grid * grid;
  const stride = 2 * CONVNET_STRIDE;
  const { standardise, restore } = statisticsOf(p.at("statistics"), latent);
  const embed = p.linear("embed", latent, width);
  const positions = p.table(p.values("positions", T, width), T, width);
  const blocks = transformerBlocks(p.at("blocks"), config, rotationsAt(p, config, gridCells(grid)));
  const norm = p.layerNorm("norm", width);
  const head = p.linear("head", width, 4 * painter.latent);
  const painters = convDecoders(p.at("painter"), painter);

  /** A ViT turns each token into 2×2 of l-DeTok's latents, which that tokenizer's decoder paints. */
  const sketch: Layer = (z) => {
    const x = blocks(add(linear(restore(z), embed).view(z.dim(0), T, width), positions)); // [B, T, C]
    return depthToSpace(linear(normalise(x, norm), head).view(z.dim(0), grid, grid, 4 * painter.latent), 2);
  };

  return {
    codes: 0,
    latent,
    stride,
    size: grid * stride,
    scales: [...painters.keys()],
    pretrainedEncoder: (weights) => dinov2(weights, { ...config.dinov2, width: latent }, grid),
    encode: standardise,
    decode: (z, scale) => sequence(sketch, painters.get(scale) as Layer)(z),
  };
}
