/** l-DAE: patch-wise PCA, and a network that learned features by removing noise which was added in that space. */
import * as v from "valibot";
import type { Tensor } from "../device/device.ts";
import { checkHeadWidth, LATENT_GRID_SIZES } from "../nn/config.ts";
import { type Layer, type Parameters, scoped, sequence } from "../nn/layer.ts";
import { gridCells, rotationsAt } from "../nn/rope.ts";
import { statisticsBy, statisticsOf } from "../nn/statistics.ts";
import { timeModulation } from "../nn/timesteps.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { transformerBlocks } from "../nn/transformer.ts";
import { add, depthToSpace, meanToken, spaceToDepth } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { transposed } from "../ops/matrix.ts";
import { normalise } from "../ops/norm.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";

const PATCH = 8;
const D = 3 * PATCH ** 2;
/** σ at t = 1. */
const MOST_NOISE = Math.SQRT2;
const FEATURE_TIME = 0.01;

/** z = V(p − μ)/s, and its inverse. */
function patchPca(p: Parameters, d: number): [encode: Layer, decode: Layer] {
  const V = p.values("basis", d, D);
  const [spread = 1] = p.values("spread", 1);
  const project = p.matrix(V, d, D);
  const expand = p.matrix(transposed(V, d, D), D, d);
  const { standardise, restore } = statisticsBy(p, p.values("mean", D), Array<number>(D).fill(spread));
  return [
    scoped((pictures) => linear(standardise(spaceToDepth(pictures, PATCH)), project)),
    scoped((z) => depthToSpace(restore(linear(z, expand)), PATCH)),
  ];
}

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(v.strictObject(LATENT_GRID_SIZES), manifest);
  const { grid, latent, width, depth } = config;
  const T = config.grid ** 2;
  checkHeadWidth(config, manifest);
  const [encode, decode] = patchPca(p.at("encoder"), latent);
  const embed = p.linear("embed", D, width);
  const positions = p.table(p.values("positions", T, width), T, width);
  const timetableOf = timeModulation(p, width, 2 * depth);
  const blocks = transformerBlocks(p.at("blocks"), config, rotationsAt(p, config, gridCells(grid)));
  const norm = p.layerNorm("norm", width);
  const head = p.linear("head", width, D);
  const { standardise } = statisticsOf(p.at("feature_statistics"), width);

  /** [B, T, C], after so many blocks. */
  function states(pictures: Tensor, t: number, after: number): Tensor {
    const modulate = timetableOf(pictures.device, [t]).blocks(0);
    const patches = spaceToDepth(pictures, PATCH).view(pictures.dim(0), T, D);
    return blocks(add(linear(patches, embed), positions), { modulate, span: [0, after] });
  }

  const paint: Layer = (x) => depthToSpace(linear(normalise(x, norm), head).view(x.dim(0), grid, grid, D), PATCH);

  return {
    codes: 0,
    latent,
    stride: PATCH,
    size: grid * PATCH,
    scales: [1],
    encode,
    decode,
    denoise: (z, sigma) => sequence(decode, (noisy) => states(noisy, sigma / MOST_NOISE, depth), paint)(z),
    features: scoped((pictures) => standardise(meanToken(states(pictures, FEATURE_TIME, depth >> 1)))),
  };
}
