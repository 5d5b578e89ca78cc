/**
 * Masked decoding (Chang et al., 2022): guess every open token, keep the confident guesses, and repeat.
 * The add-ons are from "Bag of Design Choices for Inference of High-Resolution MGT" (Shao et al., 2024).
 */
import type { OptionValues } from "../../contract/options.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { logProbabilities, perturb, probabilities, type Rng, remember, revise } from "../ops/distributions.ts";
import { type Canvas, remask, rescore } from "../ops/masks.ts";
import { proposalFor, sampleTokens } from "../ops/sample.ts";
import { drawOptions, orderNoise, stepsOption } from "./options.ts";
import { type Masked, maskCounts, NUDGE } from "./schedulers/masking.ts";
import type { Step } from "./step.ts";

export const MASKED_OPTIONS = {
  steps: stepsOption(16, "Rounds of guessing, at most one per open token."),
  ...drawOptions({ guidance: 1.5, temperature: 0.45 }),
  orderNoise: orderNoise(2),
  schedule: {
    type: "choice",
    values: ["cosine", "linear", "(1-t)^rho", "1-t^rho"],
    default: "cosine",
    label: "Schedule",
    help: "The share of the tokens that is still masked at progress t.",
  },
  rho: {
    type: "number",
    min: 0.05,
    max: 20,
    default: 0.6,
    excludes: { schedule: ["cosine", "linear"] },
    label: "Rho",
    help: "The schedule's exponent.",
  },
  zigzag: {
    type: "boolean",
    default: false,
    label: "Z-sampling",
    help: "Take each step, reopen the least likely tokens, and take it again. Three times the passes.",
  },
  zigzagGuidance: {
    type: "number",
    min: -20,
    max: 20,
    default: 0,
    excludes: { zigzag: [false] },
    label: "Z-sampling guidance",
    help: "The guidance under which tokens are judged. 0 and 1 need only one branch.",
  },
  logitNoise: {
    type: "number",
    min: 0,
    max: 10,
    default: 0,
    label: "Logit noise",
    help: "Gaussian noise on the logits, of this deviation at both ends of the run and none midway.",
  },
  differential: {
    type: "number",
    min: 0,
    max: 1,
    default: 0,
    excludes: { temperature: [0] },
    label: "Differential sampling",
    help: "This share of the open tokens, those whose odds moved least, is drawn from how the odds moved.",
  },
  momentum: {
    type: "boolean",
    default: false,
    excludes: { temperature: [0] },
    label: "Momentum solver",
    help: "Extrapolate each token's odds from the step before.",
  },
} as const satisfies Record<string, OptionSpec>;

/** One pass over the grids as they stand, which gives logits for the branches that this guidance needs. */
export type Predict = (guidance: number, rng: Rng) => Tensor;

/** Records one step per iteration, and reads nothing back. */
export function* decodeMasked(
  predict: Predict,
  canvas: Canvas,
  options: OptionValues<typeof MASKED_OPTIONS>,
  seed: number,
  rounding?: Masked,
): Generator<Step> {
  const { tokens, mask, open } = canvas;
  const { device } = tokens;
  const counts = [open, ...maskCounts(open, options.steps, options.schedule, options.rho, rounding)];
  const steps = counts.length - 1;
  const maskedAt = (step: number): number => counts[step] as number;
  const decidedBy = (step: number): number => maskedAt(step) - maskedAt(step + 1);
  const proposal = proposalFor(tokens);
  // Each position's distribution when it was last open.
  const history = options.differential || options.momentum ? device.empty([...tokens.shape, mask]) : undefined;

  function advance(step: number, trial: boolean): void {
    const rng = { seed, step: trial ? steps + step : step };
    const draw = { ...options, ...rng, orderNoise: options.orderNoise * (1 - (step + 1) / steps) };
    const deviation = options.logitNoise * Math.abs(Math.cos((Math.PI * step) / steps));
    let logits = predict(options.guidance, rng);
    if (options.logitNoise) logits = perturb(logits, tokens, options.guidance, deviation, rng);
    if (history) {
      const now = probabilities(logits, tokens, options);
      if (step > 0) {
        const still = Math.floor(options.differential * maskedAt(step) + NUDGE);
        const momentum = options.momentum ? decidedBy(step) / decidedBy(step - 1) / 2 : 0;
        logits = revise(now, history, tokens, { still, momentum });
        draw.temperature = 1;
      }
      if (!trial) remember(now, tokens, history);
    }
    sampleTokens(logits, tokens, draw, proposal);
    remask(proposal, maskedAt(step + 1), mask, tokens);
  }

  /** Reopens the least likely tokens, old or new, until as many are masked as before the step. */
  function backtrack(step: number): void {
    const { guess } = proposal;
    const rng = { seed, step: 2 * steps + step };
    const scores = logProbabilities(predict(options.zigzagGuidance, rng), guess, options.zigzagGuidance);
    remask({ guess, confidence: rescore(scores, canvas, 0, rng) }, maskedAt(step), mask, tokens);
  }

  let networkCalls = 0;
  for (let step = 0; step < steps; step++) {
    const zigzag = options.zigzag && step < steps - 1 ? [() => advance(step, true), () => backtrack(step)] : [];
    for (const pass of [...zigzag, () => advance(step, false)]) {
      device.scope(pass);
      networkCalls++;
    }
    yield { step: step + 1, steps, networkCalls, guess: proposal.guess, tokens };
  }
}
