/** What the two flow decoders share: l-DeTok's encoder, and a sampler. Its twin is training/methods/base/pixel_flow.py. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import type { NumberOption, Options } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { EncoderStages, Stage } from "../nn/config.ts";
import { CONVNET_STRIDE, convEncoder, encoderReach } from "../nn/convnet.ts";
import { type Parameters, sequence } from "../nn/layer.ts";
import { statisticsOf } from "../nn/statistics.ts";
import { timeFeatures } from "../nn/timesteps.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { type Conditioned, unetReach } from "../nn/unet.ts";
import { sharedNoise } from "../ops/diffusion.ts";
import { weightedSum } from "../ops/elementwise.ts";
import { seedOption } from "../sampling/options.ts";
import { eulerStep, timestepsBy } from "../sampling/schedulers/flow-match.ts";

export const FlowDecoderConfig = v.pipe(
  v.strictObject({
    latent: count(256),
    encoder: EncoderStages,
    trunk: Stage,
    fine: Stage,
    window: count(64),
    attention: v.strictObject({ depth: count(128), heads: count(128), hidden: count(32768) }),
  }),
  v.check(({ trunk: [width], attention }) => width % attention.heads === 0, "The heads must divide the trunk's width"),
);

export const flowOptions = (steps: number, help: string): Record<"steps" | "seed", NumberOption> => ({
  steps: { type: "integer", min: 1, max: 16, default: steps, label: "Steps", help },
  seed: seedOption("Of the noise that decoding starts from. It changes fine detail only."),
});

export interface Flow {
  /** The flow ends at the picture times this. */
  signal: number;
  steps: number;
  /** From the share of the run that is left to the time. */
  schedule(u: number): number;
  /** What predicts the picture in a run of so many steps. */
  denoiser(steps: number): Conditioned;
}

export function flowDecoder(
  p: Parameters,
  config: v.InferOutput<typeof FlowDecoderConfig>,
  flow: Flow,
): TokenizerNetwork {
  const { standardise } = statisticsOf(p.at("statistics"), config.latent);

  function decode(z: Tensor, { steps = flow.steps, seed = 0 }: Options): Tensor {
    const { device } = z;
    const times = timestepsBy(Number(steps), flow.schedule);
    const features = times.map((t) => timeFeatures(device, t));
    const denoiser = flow.denoiser(times.length);
    const x = sharedNoise(device, [z.dim(0), CONVNET_STRIDE * z.dim(1), CONVNET_STRIDE * z.dim(2), 3], Number(seed));
    for (const [step, time] of features.entries())
      device.scope(() => eulerStep(x, denoiser(x, time, z), times, step, flow.signal));
    return weightedSum(1 / flow.signal, x);
  }

  return {
    codes: 0,
    latent: config.latent,
    stride: CONVNET_STRIDE,
    // Each tile of a large picture draws its own detail. The latents hold all of them to the same picture.
    reach: { encode: encoderReach(config.encoder), decode: unetReach(config) },
    scales: [1],
    encode: sequence(convEncoder(p.at("encoder"), config), standardise),
    decode: (z, _, options = {}) => z.device.scope(() => decode(z, options)),
  };
}
