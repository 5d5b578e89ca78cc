/** MAR's denoising MLP, with AdaLN by the timestep and by each token's condition z. */
import type { Device, Tensor } from "../../device/device.ts";
import { numbered, type Parameters } from "../../nn/layer.ts";
import { siluMlp } from "../../nn/mlp.ts";
import { timestepEmbedding } from "../../nn/timesteps.ts";
import { gatedAt, mlpOf } from "../../nn/transformer.ts";
import { activate, add } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";
import { linear } from "../../ops/matmul.ts";
import type { Affine } from "../../ops/matrix.ts";
import { normalise } from "../../ops/norm.ts";
import { adaLn } from "../ada-ln.ts";
import { vitNorm } from "../vit.ts";
import type { MarConfig } from "./config.ts";

const TIME_WIDTH = 256;

/**
 * The modulations do not depend on the noisy token, and have three fifths of the weights. So each of their products
 * serves this many timesteps. More would save few dispatches, and cost memory at large counts.
 */
export const TIMESTEPS_AT_ONCE = 5;

/**
 * Makes a pass at each timestep, for x [G·B, n, latent] and z [G·B, n, C]. `update` gets each prediction
 * [G·B, n, 2·latent], noise and then variance, and is to change x in place.
 */
export type Denoiser = (x: Tensor, z: Tensor, update: (prediction: Tensor, step: number) => void) => void;

function resBlock(p: Parameters, W: number) {
  const norm = vitNorm(p, "in_ln", W);
  return {
    mlp: mlpOf({ norm, up: p.linear("mlp.0", W, W), activation: "silu", down: p.linear("mlp.2", W, W) }),
    toTable: adaLn(p, "adaLN_modulation.1", W, 3),
  };
}

export function marHead(p: Parameters, { latent, decoder, head }: MarConfig) {
  const W = head.width;
  const timeEmbed = siluMlp(p.linear("time_embed.mlp.0", TIME_WIDTH, W), p.linear("time_embed.mlp.2", W, W));
  const condEmbed = p.linear("cond_embed", decoder.width, W);
  const inputProj = p.linear("input_proj", latent, W);
  const blocks = numbered(p.at("res_blocks"), head.depth, (own) => resBlock(own, W));
  const finalNorm = p.norm("layer", undefined, W, 1e-6);
  const toFinalTable = adaLn(p, "final_layer.adaLN_modulation.1", W, 2);
  const output = p.linear("final_layer.linear", W, 2 * latent);

  function embedTimes(device: Device, timesteps: number[]): Tensor {
    const features = Float32Array.from(timesteps.flatMap((t) => timestepEmbedding(t, TIME_WIDTH)));
    return timeEmbed(device.upload(features, [timesteps.length, TIME_WIDTH]));
  }

  /** For conditions [G·B, n, 1, W] and some times [S, W]: the pass at each of those. */
  function passesAt(conditions: Tensor, times: Tensor): (x: Tensor, s: number) => Tensor {
    const batch = conditions.dim(0);
    const n = conditions.dim(1);
    const S = times.dim(0);
    const y = activate(add(conditions, times), "silu").view(batch, n * S, W);
    // A token's row holds its modulations at all S times, side by side.
    const tableBy = (layer: Affine): Tensor => linear(y, layer).view(batch, n, S * layer.outputs);
    const modulated = blocks.map(({ mlp, toTable }) => ({ mlp, table: tableBy(toTable) }));
    const finalTable = tableBy(toFinalTable);
    return (x, s) => {
      let h = linear(x, inputProj); // [G·B, n, W]
      for (const { mlp, table } of modulated) h = mlp(h, gatedAt(table, 3 * s * W, W));
      return linear(normalise(h, finalNorm, { of: finalTable, offset: 2 * s * W }), output);
    };
  }

  /** For one run, whose groups all go through the same timesteps. */
  return (device: Device, timesteps: number[]): Denoiser => {
    const stretches = range(Math.ceil(timesteps.length / TIMESTEPS_AT_ONCE)).map((i) => {
      const first = i * TIMESTEPS_AT_ONCE;
      return {
        first,
        times: device.scope(() => embedTimes(device, timesteps.slice(first, first + TIMESTEPS_AT_ONCE))),
      };
    });
    return (x, z, update) => {
      const conditions = linear(z, condEmbed).view(z.dim(0), z.dim(1), 1, W);
      for (const { first, times } of stretches) {
        device.scope(() => {
          const predict = passesAt(conditions, times);
          for (const s of range(times.dim(0))) device.scope(() => update(predict(x, s), first + s));
        });
      }
    };
  };
}
