/** The request and the loop that all diffusion pipelines share. Where there is no autoencoder, the latents are the pixels. */
import type { OptionValues } from "../../contract/options.ts";
import type { Choice, OptionSpec, StepProgress } from "../../contract/types.ts";
import type { Device, Tensor } from "../device/device.ts";
import { weightedSum } from "../ops/elementwise.ts";
import { copyInto, gather, range, repeat, scatter, uploadIds } from "../ops/indexing.ts";
import type { Noise, Scheduler } from "./schedulers/scheduler.ts";

export interface RequestedImage {
  condition: Choice;
  /** The positions, row by row, whose latents an edit keeps. Every image of a request keeps as many. */
  kept: number[];
}

/** One checked call of `generate`. */
export interface DiffusionRequest<Specs = Record<string, OptionSpec>> {
  device: Device;
  options: OptionValues<Specs>;
  seed: number;
  /** In pixels. */
  height: number;
  width: number;
  images: RequestedImage[];
  /** Of all the images' latents. */
  shape: [B: number, H: number, W: number, C: number];
  /** [1, H, W, C]: the latents of the picture that is being edited. */
  imageLatents?: Tensor;
}

export interface DiffusionStep extends StepProgress {
  /** So far. */
  networkCalls: number;
  /** [B, H, W, C]: the present guess at the clean latents, which the next step overwrites. At last, the result. */
  latents: Tensor;
}

/** Copies the positions that an edit keeps. */
export function keeperOf({ device, images, shape: [B, H, W, C] }: DiffusionRequest<unknown>) {
  if (!images[0]?.kept.length) return undefined;
  const lists = images.map(({ kept }) => kept);
  const positions = uploadIds(device, lists);
  return (from: Tensor, into: Tensor): void =>
    scatter(gather(from.view(B, H * W, C), positions), positions, into.view(B, H * W, C));
}

/** For a pipeline that edits in its own way. */
export interface DenoisingHooks {
  /** The first sample, in place of noise. The loop overwrites it, and leaves any kept latents to the caller. */
  start?: Tensor;
  /** Follows each step of the scheduler, and may change the sample in place. */
  afterStep?(sample: Tensor, step: number): void;
}

function initialSample({ initNoiseSigma }: Scheduler, noise: Noise): Tensor {
  return initNoiseSigma === 1 ? noise() : weightedSum(initNoiseSigma, noise());
}

/**
 * `predict` gives the network's output, after any guidance. Kept latents replace what that implies for them. They pass
 * from each guess to the next, so a scheduler that clips does so to them too.
 */
export function* denoisingSteps(
  request: DiffusionRequest<unknown>,
  scheduler: Scheduler,
  noise: Noise,
  predict: (modelInput: Tensor, timestep: number, step: number) => Tensor,
  { start, afterStep }: DenoisingHooks = {},
): Generator<DiffusionStep> {
  const { device, shape, imageLatents } = request;
  const steps = scheduler.timesteps.length;
  const keep = start ? undefined : keeperOf(request);
  const sample = start ?? initialSample(scheduler, noise);
  const latents = keep && imageLatents ? repeat(imageLatents, shape[0]) : device.empty(shape);
  const history = range(scheduler.historyLength).map(() => device.empty(shape));
  for (const [step, timestep] of scheduler.timesteps.entries()) {
    device.scope(() => {
      const modelOutput = predict(scheduler.scaleModelInput(sample, step), timestep, step);
      const original = scheduler.predictOriginal(sample, modelOutput, step);
      keep?.(latents, original);
      scheduler.step(sample, original, step, noise, history);
      afterStep?.(sample, step);
      copyInto(step + 1 < steps ? original : sample, latents);
    });
    yield { step: step + 1, steps, networkCalls: step + 1, latents };
  }
}
