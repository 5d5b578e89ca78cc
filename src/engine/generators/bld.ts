/** Binary Latent Diffusion: bits decay towards fair coins, and a transformer predicts which of them have flipped. */
import { count } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { BitCodes, STACKED_SIZES } from "../nn/config.ts";
import type { Parameters } from "../nn/layer.ts";
import { timeModulation } from "../nn/timesteps.ts";
import type { ForwardOptions } from "../nn/transformer.ts";
import { type Bits, bernoulliStep, flipLogits, signs } from "../ops/bits.ts";
import { range } from "../ops/indexing.ts";
import { linear } from "../ops/matmul.ts";
import { guidanceOption, stepsOption, temperatureOption } from "../sampling/options.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backbone } from "./backbone.ts";
import type { GeneratorNetwork } from "./generator.ts";
import { type LatentRequest, latentConfig } from "./latent.ts";

export const OPTIONS = {
  steps: stepsOption(16, "Fewer than the 64 times that it was trained at skip some evenly, and more add nothing."),
  guidance: guidanceOption(1.5),
  temperature: {
    ...temperatureOption(0.9, "Divides the logits of a flip. Lower is tidier and more alike."),
    min: 0.01,
  },
  posterior: {
    type: "choice",
    values: ["inserted", "mixed"],
    default: "inserted",
    label: "Posterior",
    help: "Inserts a clean bit's chance into the posterior, as the authors' code does, or mixes two posteriors by it.",
  },
} as const satisfies Record<string, OptionSpec>;

export const PRESETS = { mixed: { posterior: "mixed" } };

export const ADVICE = "The mixed posterior costs the same. On the bundled weights, its faces are closer to real ones.";

/** From `last` down to 0. */
export function timesOf(wanted: number, last: number): number[] {
  const steps = Math.min(wanted, last);
  return range(steps + 1).map((i) => Math.floor((last * (steps - i)) / steps));
}

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = latentConfig(manifest, { ...STACKED_SIZES, codes: BitCodes, times: count(1024) });
  const { grid, codes, latent, tokenDepth, width, depth } = config;
  const embed = p.linear("embed", latent, width);
  const transform = backbone(p, config, 2 * latent);
  const timetableOf = timeModulation(p, width, 2 * depth);

  function flips(z: Tensor, attributes: Tensor, extras: ForwardOptions): Tensor {
    const sign = signs(z, codes); // [B, T, bits]
    return flipLogits(transform(linear(sign, embed), attributes, extras), sign); // [G·B, T, bits]
  }

  function* sample({
    options,
    seed,
    canvas,
    latents: kept,
    attributes,
  }: LatentRequest<typeof OPTIONS>): Generator<Step> {
    const { device } = kept;
    const times = timesOf(options.steps, config.times).map((t) => t / config.times);
    const steps = times.length - 1;
    const timetable = timetableOf(device, times);
    const bits: Bits = { codes, kept, state: device.empty(kept.shape), guess: device.empty(kept.shape) };
    const finished = device.upload(new Uint32Array(canvas.tokens.size), canvas.tokens.shape);
    const reading = { ...options, seed, mixed: options.posterior === "mixed" };
    device.scope(() => bernoulliStep(signs(kept, codes), bits, { ...reading, step: 0, signal: [0, 0] }));
    for (const step of range(steps, 1)) {
      const signal = times.slice(step - 1, step + 1).map((t) => 1 - t) as [number, number];
      device.scope(() => {
        const logits = flips(bits.state, attributes(options.guidance), { modulate: timetable.blocks(step - 1) });
        bernoulliStep(logits, bits, { ...reading, step, signal });
      });
      yield { step, steps, networkCalls: step, tokens: step < steps ? canvas.tokens : finished, latents: bits.guess };
    }
  }

  return { grid, codes, depth: tokenDepth, latent, sample };
}
