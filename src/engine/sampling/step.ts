import type { Tensor } from "../gpu/tensor.ts";

/** The state after one step of any sampler. Its tensors change with the next. */
export interface Step {
  step: number;
  steps: number;
  /** So far. */
  networkCalls: number;
  /** [B, T]: the best guess at the finished grid. */
  guess: Tensor;
  /** [B, T]: the tokens that are kept so far, and the mask id elsewhere. After the last step, the result. */
  tokens: Tensor;
  /** [B, T, K]: for a method whose state is a distribution per position, what to preview in place of the guess. */
  soft?: Tensor;
}
