/** D-AR's sequential diffusion tokenizer (Gao and Shou, 2025), by the decoding loop of our `d-ar-tokenizer`. */
import type { Tensor } from "../../device/device.ts";
import { type Layer, scoped } from "../../nn/layer.ts";
import { anglesAt, gridCells } from "../../nn/rope.ts";
import { add, embed, weightedSum } from "../../ops/elementwise.ts";
import { gather, range, repeat, scatter, uploadIds } from "../../ops/indexing.ts";
import { conv, linear } from "../../ops/matmul.ts";
import type { Matrix } from "../../ops/matrix.ts";
import { normalise } from "../../ops/norm.ts";
import { type Predictor, sequentialDiffusion } from "../../tokenizers/sequential-diffusion.ts";
import { unitQuantizer } from "../llamagen/codebook.ts";
import { dimOf, type LoneFile, type NamedShape } from "../lone-files.ts";
import { gatedBlocks, headRotation, layerNorm } from "./blocks.ts";
import { DENOISER, type TokenizerConfig, tokenizerConfig } from "./config.ts";
import { denoiserOf } from "./denoiser.ts";

/** The denoiser's first layer is stored as 1×1 over flattened patches, whose values lie as a convolution's taps do. */
export function translate({ name, shape }: NamedShape): NamedShape {
  const [width = 0, values = 0] = shape;
  const patch = Math.sqrt(values / 3);
  const flattened = name === `${DENOISER}.conv_in.weight` && Number.isInteger(patch);
  return { name, shape: flattened ? [width, 3, patch, patch] : shape };
}

/** The tables have more rows than a line has tokens. */
function firstRows(file: LoneFile, name: string, count: number): Matrix {
  const weight = `${name}.weight`;
  return file.p.stackedEmbedding(dimOf(file, weight, 1), { name, of: dimOf(file, weight, 0), count });
}

/** Pictures to latents [B, N, d]. Patches see patches. Each query sees them too, and the queries up to itself. */
function encoderOf(file: LoneFile, { encoder: config, length: N, latent }: TokenizerConfig): Layer {
  const { p } = file;
  const { width: C, grid, patch } = config;
  const P = grid * grid;
  const patchify = p.conv("patchify", 3, C, patch);
  const table = firstRows(file, "query_embedding", N);
  const widen = p.has("query_linear.weight") ? p.linear("query_linear", table.inputs, C) : undefined;
  const rotate = headRotation(p, anglesAt(config, [...gridCells(grid), ...range(N).map(() => [0, 0])]));
  const blocks = gatedBlocks(p.at("encoder_layers"), config, rotate);
  const ranks = range(P + N).map((i) => 2 * Math.max(0, i + 1 - P));
  const norm = layerNorm(p, C);
  const out = p.biased(false).conv("quant_in_conv", C, latent, 1);
  return (pictures) => {
    const B = pictures.dim(0);
    const ids = (list: number[]): Tensor => uploadIds(pictures.device, [list]);
    const last = ids(range(N, P));
    const patches = normalise(conv(pictures, patchify, { stride: patch }).view(B, P, C), norm);
    const queries = embed(ids(range(N)), table);
    const x = gather(patches, ids(range(P + N))); // [B, P + N, C]
    scatter(repeat(widen ? linear(queries, widen) : queries, B), last, x);
    return linear(normalise(gather(blocks(x, ranks), last), norm), out);
  };
}

/**
 * From code vectors [B, N, d] to what the denoiser attends to in one group's step, [B, n, C]. Normalised keys cannot
 * be cached, so the earlier groups are read again. At the published sizes, that adds 4% to the multiplications.
 */
function readerOf(file: LoneFile, { reader: config, length, groups, latent }: TokenizerConfig) {
  const { p } = file;
  const n = length / groups;
  const project = p.biased(false).conv("quant_out_conv", latent, config.width, 1);
  const positions = firstRows(file, "decoder_embedding", length);
  const blocks = gatedBlocks(p.at("decoder_layers"), config);
  const norm = layerNorm(p, config.width);
  return (vectors: Tensor, group: number): Tensor => {
    const known = range((group + 1) * n);
    const cells = uploadIds(vectors.device, [known]);
    const ranks = known.map((cell) => 2 * cell);
    const x = add(linear(gather(vectors, cells), project), embed(cells, positions));
    return normalise(gather(blocks(x, ranks), uploadIds(x.device, [known.slice(-n)])), norm);
  };
}

export function build(file: LoneFile) {
  const config = tokenizerConfig(file);
  const { size, length, signal } = config;
  const { codes, latent, quantize, vectors } = unitQuantizer(file);
  const encoder = encoderOf(file, config);
  const read = readerOf(file, config);
  const denoise = denoiserOf(file.p.at(DENOISER), config.denoiser, config.reader.width);

  /** One picture at a time, since the modulations of eight would be more than WebGPU binds by default. */
  const predictorOf =
    (tokens: Tensor): Predictor =>
    (x, t, group) => {
      const { device } = x;
      const byPicture = (batch: Tensor): Tensor => batch.view(1, batch.dim(0), batch.size / batch.dim(0));
      const clean = device.empty(x.shape);
      for (const picture of range(x.dim(0)))
        device.scope(() => {
          const index = uploadIds(device, [[picture]]);
          const noisy = gather(byPicture(x), index).view(1, size, size, 3);
          const line = gather(byPicture(tokens), index).view(1, length);
          const velocity = denoise(noisy, t, read(vectors(line), group));
          scatter(byPicture(weightedSum(1 / signal, noisy, (1 - t) / signal, velocity)), index, byPicture(clean));
        });
      return clean;
    };

  return {
    ...sequentialDiffusion(config, predictorOf),
    codes,
    latent,
    encode: scoped((pictures) => quantize(encoder(pictures)).view(pictures.dim(0), 1, length)),
    parts: { encoder, quantize, vectors, read, denoise },
  };
}
