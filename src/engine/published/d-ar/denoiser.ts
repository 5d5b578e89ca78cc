/** D-AR's DiT over pixels. What a patch reads of a group of tokens drives its AdaLN, and is never added to it. */
import type { Tensor } from "../../device/device.ts";
import { type Layer, numbered, type Parameters } from "../../nn/layer.ts";
import { siluMlp } from "../../nn/mlp.ts";
import { anglesAt, gridCells } from "../../nn/rope.ts";
import { timestepEmbedding } from "../../nn/timesteps.ts";
import { blocksOf, gatedAt, type Modulate } from "../../nn/transformer.ts";
import { attention } from "../../ops/attention.ts";
import { activate, add, depthToSpace } from "../../ops/elementwise.ts";
import { gather, range, uploadIds } from "../../ops/indexing.ts";
import { conv, linear } from "../../ops/matmul.ts";
import { type Norm, normalise } from "../../ops/norm.ts";
import { adaLn } from "../ada-ln.ts";
import { HEAD_WIDTH } from "../lone-files.ts";
import { uploadRow } from "../time-embedding.ts";
import { blockAt, headRotation, layerNorm, normedHeads } from "./blocks.ts";
import type { PatchConfig } from "./config.ts";

/** The sinusoids are of the time multiplied by this. */
const TIME_SCALE = 1000;

const embedder = (p: Parameters, C: number): Layer => siluMlp(p.linear("0", C, C), p.linear("2", C, C));

/** Either each block has its own, or the network has one for all. */
const timeEmbedder = (p: Parameters, C: number): Layer =>
  p.has("time_embed.mlp.0.weight") ? embedder(p.at("time_embed.mlp"), C) : (time) => time;

/** Patches [B, P, C] attend to the group. With the time, that gives each its own scales, shifts and gates: [B, P, 6C]. */
function conditioner(p: Parameters, { width: C, heads }: PatchConfig, norm: Norm, rotate: Layer) {
  const embedTime = timeEmbedder(p, C);
  const embedGroup = embedder(p.at("cond_embed"), C);
  const cross = p.at("cross_attn");
  const toQ = cross.linear("q", C, C);
  const toK = cross.linear("k", C, C);
  const toV = cross.linear("v", C, C);
  const qNorm = normedHeads(cross, "q_norm", rotate);
  const kNorm = normedHeads(cross, "k_norm"); // Tokens have no place in the picture.
  const out = cross.linear("proj", C, C);
  const toModulation = adaLn(p, "adaLN_modulation.1", C, 6);
  return (x: Tensor, time: Tensor, group: Tensor): Tensor => {
    const context = normalise(embedGroup(group), norm); // [B, n, C]
    const q = { of: qNorm(linear(normalise(x, norm), toQ)), offset: 0 };
    const k = { of: kNorm(linear(context, toK)), offset: 0 };
    const v = { of: linear(context, toV), offset: 0 };
    const timed = { ...out, bias: add(out.bias, embedTime(time)) };
    return linear(linear(attention(q, k, v, heads, HEAD_WIDTH), timed, { activation: "silu" }), toModulation);
  };
}

/** From [B, P, C] and the time to each patch's values. The authors' mlp_head setting adds an AdaLN. */
function headOf(p: Parameters, { width: C, patch }: PatchConfig, norm: Norm): (x: Tensor, time: Tensor) => Tensor {
  const values = 3 * patch ** 2;
  if (!p.has("linear_out.linear.weight")) {
    const plain = p.conv("conv_out", C, values, 1);
    return (x) => linear(x, plain);
  }
  const out = p.linear("linear_out.linear", C, values);
  const toModulation = adaLn(p, "linear_out.adaLN_modulation.1", C, 2);
  return (x, time) => linear(normalise(x, norm, { of: linear(activate(time, "silu"), toModulation), offset: 0 }), out);
}

/** Patches [B, P, 3·patch²], whose values go channel by channel, to pictures. */
function unpatchify(patches: Tensor, { grid, patch }: PatchConfig): Tensor {
  const B = patches.dim(0);
  const values = patches.dim(2);
  const byPixel = uploadIds(patches.device, [range(values).map((i) => (i % 3) * patch ** 2 + Math.floor(i / 3))]);
  return depthToSpace(gather(patches.view(B * grid * grid, values), byPixel).view(B, grid, grid, values), patch);
}

/** From noisy pictures at time t, and a group [B, n, groupWidth], to the velocity. */
export function denoiserOf(p: Parameters, config: PatchConfig, groupWidth: number) {
  const { width: C, depth, grid, patch } = config;
  const norm = layerNorm(p, C);
  const rotate = headRotation(p, anglesAt(config, gridCells(grid)));
  const embedTime = timeEmbedder(p, C);
  const fromGroup = p.linear("cond_mlp", groupWidth, C);
  const patchify = p.conv("conv_in", 3, C, patch);
  const blocks = blocksOf(numbered(p.at("blocks"), depth, (own) => blockAt(own, config, [norm, norm], rotate)));
  const conditioners = numbered(p.at("blocks"), depth, (own) => conditioner(own, config, norm, rotate));
  const head = headOf(p, config, norm);
  p.skip("repa_out"); // For a training loss.

  return (noisy: Tensor, t: number, tokens: Tensor): Tensor => {
    const { device } = noisy;
    const time = embedTime(uploadRow(device, timestepEmbedding(TIME_SCALE * t, C))); // [1, C]
    const group = normalise(linear(tokens, fromGroup), norm); // [B, n, C]
    const modulate: Modulate = (block, x) => {
      const of = device.scope(() => (conditioners[block] as ReturnType<typeof conditioner>)(x, time, group));
      return [gatedAt(of, 0, C), gatedAt(of, 3 * C, C)];
    };
    const patches = conv(noisy, patchify, { stride: patch }).view(noisy.dim(0), grid * grid, C);
    return unpatchify(head(normalise(blocks(patches, { modulate }), norm), time), config);
  };
}
