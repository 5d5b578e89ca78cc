/** The U-Net of latent diffusion (Rombach et al., 2022), under the names of diffusers' UNet2DConditionModel. */
import type { Tensor } from "../../device/device.ts";
import type { Parameters } from "../../nn/layer.ts";
import { linear } from "../../ops/matmul.ts";
import { type Block, chain, inBands, resnet } from "../blocks.ts";
import { embeddingMlp, sinusoids, timeEmbedding, uploadRow } from "../time-embedding.ts";
import { type AttentionAt, type UNetShape, unet } from "../unet.ts";
import { type SpatialTransformerConfig, spatialTransformer } from "./transformer.ts";

export interface ConditionalUNetConfig extends UNetShape {
  sampleSize: [height: number, width: number];
  /** More than the outputs in a U-Net for inpainting, which also takes a mask and the masked picture's latents. */
  inputs: number;
  outputs: number;
  textWidth: number;
  /** By level, from the top: the transformer after each residual block. A level that does not attend has none. */
  down: SpatialTransformerConfig[][];
  up: SpatialTransformerConfig[][];
  /** Absent without a middle block. Without a transformer, it is one residual block. */
  middle?: { transformer?: SpatialTransformerConfig };
  /** In a model that was distilled with guidance: how many sinusoids tell it the scale. */
  guidanceWidth?: number;
  /** In SDXL: the width of all that is added to the time, and how many sinusoids tell each of the picture's sizes. */
  added?: { width: number; sizeWidth: number };
}

/** What one guidance branch is told. */
export interface Conditioning {
  /** [1, L, textWidth] */
  text: Tensor;
  /** [1, guidanceWidth] */
  guidance?: Tensor;
  /** [1, added.width]: the pooled text, and the picture's sizes. */
  added?: Tensor;
}

/** From samples [B, H, W, inputs] to predictions [B, H, W, outputs]. */
export type ConditionalUNet = (sample: Tensor, timestep: number, conditioning: Conditioning) => Tensor;

/** To [1, timeWidth], with the SiLU that every residual block would apply. */
function conditionedTime(p: Parameters, config: ConditionalUNetConfig) {
  const { timeWidth, guidanceWidth, added } = config;
  const C = config.widths[0] as number;
  const embedTime = timeEmbedding(p.at("time_embedding"), C, timeWidth);
  const guidanceProjection = guidanceWidth && p.biased(false).linear("time_embedding.cond_proj", guidanceWidth, C);
  const embedAdded = added && embeddingMlp(p.at("add_embedding"), added.width, timeWidth);
  return (timestep: number, { text, guidance, added }: Conditioning): Tensor => {
    const waves = uploadRow(text.device, sinusoids(timestep, C, config));
    const features = guidanceProjection && guidance ? linear(guidance, guidanceProjection, { residual: waves }) : waves;
    return embedTime(features, added && embedAdded?.(added));
  };
}

function middleBlock(p: Parameters, config: ConditionalUNetConfig): Block | undefined {
  const { middle, widths } = config;
  const C = widths.at(-1) as number;
  const block = (i: number): Block => resnet(p.at("resnets").at(i), C, C, config);
  if (!middle?.transformer) return middle && block(0);
  return chain(block(0), spatialTransformer(p.at("attentions.0"), middle.transformer), block(1));
}

const transformersOf =
  (levels: SpatialTransformerConfig[][]): AttentionAt =>
  (p, level, i) => {
    const config = levels[level]?.[i];
    return config && spatialTransformer(p, config);
  };

export function conditionalUnet(p: Parameters, config: ConditionalUNetConfig): ConditionalUNet {
  const embedTime = conditionedTime(p, config);
  const forward = unet(p, config, {
    inputs: config.inputs,
    outputs: config.outputs,
    down: transformersOf(config.down),
    middle: middleBlock(p.at("mid_block"), config),
    up: transformersOf(config.up),
  });
  return (sample, timestep, conditioning) =>
    sample.device.scope(() => {
      const context = { temb: embedTime(timestep, conditioning), text: conditioning.text };
      return inBands((x) => forward(x, context))(sample);
    });
}
