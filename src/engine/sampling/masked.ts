/** Masked decoding (Chang et al., 2022): guess every open token, keep the confident guesses, and repeat. */
import type { OptionSpec } from "../../types.ts";
import type { Tensor } from "../gpu/tensor.ts";
import { remask, sampleTokens } from "../ops/sample.ts";
import type { OptionValues } from "../options.ts";
import { cosineMaskCounts } from "./schedules.ts";

export const MASKED_OPTIONS = {
  steps: {
    type: "integer",
    min: 1,
    max: 1024,
    default: 16,
    label: "Steps",
    help: "Passes of the network, at most one per open token.",
  },
  guidance: {
    type: "number",
    min: 0,
    max: 20,
    default: 1.5,
    label: "Guidance",
    help: "How hard to push towards the attributes. 1 is no push.",
  },
  temperature: {
    type: "number",
    min: 0,
    max: 5,
    default: 0.45,
    label: "Temperature",
    help: "Lower is tidier and more alike. 0 takes the likeliest code.",
  },
  topK: {
    type: "integer",
    min: 0,
    max: 65536,
    default: 0,
    label: "Top-k",
    help: "Draw from this many of the likeliest codes. 0 allows all.",
  },
  topP: {
    type: "number",
    min: 0,
    max: 1,
    default: 1,
    label: "Top-p",
    help: "Draw from the likeliest codes that hold this share of the probability.",
  },
  orderNoise: {
    type: "number",
    min: 0,
    max: 100,
    default: 2,
    label: "Order noise",
    help: "Randomness in which guesses are kept. It fades to zero by the last step.",
  },
} satisfies Record<string, OptionSpec>;

/** The state after one step. Its tensors change with the next. */
export interface Step {
  step: number;
  steps: number;
  /** So far. */
  networkCalls: number;
  /** [B, T]: the best guess at the finished grid. */
  guess: Tensor;
  /** [B, T]: the decided tokens, and the mask id elsewhere. */
  tokens: Tensor;
}

export interface MaskedRun extends OptionValues<typeof MASKED_OPTIONS> {
  seed: number;
  /** [B, T], with `open` masked positions in each grid. It is decoded in place. */
  tokens: Tensor;
  open: number;
}

/** Records one step per iteration, and reads nothing back. `predict` gives logits as `sampleTokens` takes them. */
export function* decodeMasked(predict: (tokens: Tensor) => Tensor, run: MaskedRun): Generator<Step> {
  const { tokens } = run;
  const { gpu } = tokens;
  const proposal = { guess: gpu.empty(tokens.shape), confidence: gpu.empty(tokens.shape) };
  const counts = cosineMaskCounts(run.open, run.steps);
  for (const [step, masked] of counts.entries()) {
    gpu.scope(() => {
      const logits = predict(tokens);
      const orderNoise = run.orderNoise * (1 - (step + 1) / counts.length);
      sampleTokens(logits, tokens, { ...run, step, orderNoise }, proposal);
      remask(proposal, masked, logits.dim(-1), tokens);
    });
    yield { step: step + 1, steps: counts.length, networkCalls: step + 1, guess: proposal.guess, tokens };
  }
}
