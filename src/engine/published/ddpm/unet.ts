/** The U-Net of Ho et al. (2020), under the names of diffusers' UNet2DModel. */
import type { Device, Tensor } from "../../device/device.ts";
import type { Layer, Parameters } from "../../nn/layer.ts";
import { scaledBy } from "../../nn/statistics.ts";
import { timestepEmbedding } from "../../nn/timesteps.ts";
import { range } from "../../ops/indexing.ts";
import { linear } from "../../ops/matmul.ts";
import {
  type Block,
  type BlockConfig,
  chain,
  convLayer,
  inBands,
  midBlock,
  outputBlock,
  resnet,
  spatialAttention,
  withSkips,
} from "../blocks.ts";

export interface UNetConfig extends BlockConfig {
  sampleSize: [height: number, width: number];
  channels: number;
  /** From the picture's size downwards. Each stage but the last halves it. */
  widths: number[];
  /** Residual blocks per stage. The way up has one more. */
  depth: number;
  /** Whether each stage attends, in the order in which they run. */
  downAttends: boolean[];
  upAttends: boolean[];
  /** Absent without a middle block. That block's attention has its own groups, if it is there. */
  middle?: { attention?: BlockConfig };
  downsamplePadding: number;
  centresInput: boolean;
  timeWidth: number;
  cosinesFirst: boolean;
  frequencyShift: number;
}

/** From a timestep to [1, timeWidth], with the SiLU that every residual block would apply. */
function timeEmbedding(p: Parameters, { widths, timeWidth, cosinesFirst, frequencyShift }: UNetConfig) {
  const C = widths[0] as number;
  const half = C >> 1;
  const first = p.linear("linear_1", C, timeWidth);
  const second = p.linear("linear_2", timeWidth, timeWidth);
  return (device: Device, timestep: number): Tensor => {
    const waves = timestepEmbedding(timestep, 2 * half, frequencyShift);
    const features = new Float32Array(C); // An odd width ends in a zero.
    features.set(cosinesFirst ? waves : [...waves.slice(half), ...waves.slice(0, half)]);
    const hidden = linear(device.upload(features, [1, C]), first, { activation: "silu" });
    return linear(hidden, second, { activation: "silu" });
  };
}

/** A stage's residual block of that number, and the attention after it. */
function stageLayer(p: Parameters, i: number, inputs: number, C: number, attends: boolean, config: UNetConfig): Block {
  const block = resnet(p.at("resnets").at(i), inputs, C, config);
  return attends ? chain(block, spatialAttention(p.at("attentions").at(i), C, config)) : block;
}

/** Each of these blocks leaves its output, of that width, for the way up. */
function downBlocks(p: Parameters, config: UNetConfig): { block: Block; width: number }[] {
  const { widths, depth, downAttends, downsamplePadding: padding } = config;
  return widths.flatMap((C, stage) => {
    const own = p.at(stage);
    const inputs = (i: number): number => (i ? C : (widths[stage - 1] ?? C));
    const blocks = range(depth).map((i) => stageLayer(own, i, inputs(i), C, !!downAttends[stage], config));
    if (stage < widths.length - 1) blocks.push(convLayer(own, "downsamplers.0.conv", C, C, { stride: 2, padding }));
    return blocks.map((block) => ({ block, width: C }));
  });
}

/** Each of these takes one skip, from the last to the first, beside its input. A stage's last also enlarges. */
function upBlocks(p: Parameters, config: UNetConfig, skipWidths: number[]): Block[] {
  const { depth, upAttends } = config;
  const widths = config.widths.toReversed();
  const waiting = [...skipWidths];
  return widths.flatMap((C, stage) =>
    range(depth + 1).map((i) => {
      const inputs = (i ? C : (widths[stage - 1] ?? C)) + (waiting.pop() as number);
      const block = stageLayer(p.at(stage), i, inputs, C, !!upAttends[stage], config);
      const enlarges = i === depth && stage < widths.length - 1;
      return enlarges ? chain(block, convLayer(p.at(stage), "upsamplers.0.conv", C, C, { zoom: 2 })) : block;
    }),
  );
}

/** From samples [B, H, W, channels] and a timestep to the prediction, in the same shape. */
export function unet2d(p: Parameters, config: UNetConfig): (sample: Tensor, timestep: number) => Tensor {
  const { channels, widths, middle } = config;
  const outer = widths[0] as number;
  const centre: Layer = config.centresInput ? scaledBy(p, channels, 2, 0.5).standardise : (x) => x;
  const embedTime = timeEmbedding(p.at("time_embedding"), config);
  const convIn = { block: convLayer(p, "conv_in", channels, outer), width: outer };
  const down = [convIn, ...downBlocks(p.at("down_blocks"), config)];
  const skipWidths = down.map(({ width }) => width);
  const mid = middle ? [midBlock(p.at("mid_block"), widths.at(-1) as number, config, middle.attention)] : [];
  const up = upBlocks(p.at("up_blocks"), config, skipWidths);
  const body = withSkips(
    down.map(({ block }) => block),
    chain(...mid),
    up,
  );
  const forward = chain(body, outputBlock(p, outer, channels, config));

  return (sample, timestep) =>
    sample.device.scope(() => {
      const temb = embedTime(sample.device, timestep);
      return inBands((x) => forward(x, { temb }))(centre(sample));
    });
}
