/** The U-Net of Ho et al. (2020), under the names of diffusers' UNet2DModel. */
import type { Tensor } from "../../device/device.ts";
import type { Layer, Parameters } from "../../nn/layer.ts";
import { scaledBy } from "../../nn/statistics.ts";
import { type BlockConfig, inBands, midBlock, spatialAttention } from "../blocks.ts";
import { sinusoids, timeEmbedding, uploadRow } from "../time-embedding.ts";
import { type UNetShape, unet } from "../unet.ts";

export interface UNetConfig extends UNetShape {
  sampleSize: [height: number, width: number];
  channels: number;
  /** Whether each level attends, in the order in which they run. */
  downAttends: boolean[];
  upAttends: boolean[];
  /** Absent without a middle block. That block's attention has its own groups, if it is there. */
  middle?: { attention?: BlockConfig };
  centresInput: boolean;
}

/** From samples [B, H, W, channels] and a timestep to the prediction, in the same shape. */
export function unet2d(p: Parameters, config: UNetConfig): (sample: Tensor, timestep: number) => Tensor {
  const { channels, widths, middle } = config;
  const outer = widths[0] as number;
  const centre: Layer = config.centresInput ? scaledBy(p, channels, 2, 0.5).standardise : (x) => x;
  const embedTime = timeEmbedding(p.at("time_embedding"), outer, config.timeWidth);
  const attentionWhere = (attends: boolean[]) => (own: Parameters, level: number) =>
    attends[level] ? spatialAttention(own, widths[level] as number, config) : undefined;
  const forward = unet(p, config, {
    inputs: channels,
    outputs: channels,
    down: attentionWhere(config.downAttends),
    middle: middle && midBlock(p.at("mid_block"), widths.at(-1) as number, config, middle.attention),
    up: attentionWhere(config.upAttends.toReversed()),
  });

  return (sample, timestep) =>
    sample.device.scope(() => {
      const temb = embedTime(uploadRow(sample.device, sinusoids(timestep, outer, config)));
      return inBands((x) => forward(x, { temb }))(centre(sample));
    });
}
