import type { Tensor } from "../device/device.ts";

/**
 * The state after one step of any sampler. Its tensors change with the next. A step that has no `guess`, `soft`,
 * `latents` or `pictures` gets no preview, and nothing waits for it: it goes to the device with the next.
 */
export interface Step {
  step: number;
  steps: number;
  /** So far. */
  networkCalls: number;
  /** [B, T]: the tokens kept so far, perhaps of a coarser grid, and the mask id elsewhere. At last, the result. */
  tokens: Tensor;
  /** [B, T]: the best guess at those tokens. It may leave some masked. */
  guess?: Tensor;
  /** [B, T, K]: the same, for a method whose state is a distribution per position. */
  soft?: Tensor;
  /** [B, T, C or depth]: the same, for tokens that are vectors, whose ids above only say which are decided. At last, the result. */
  latents?: Tensor;
  /** [B, H, W, 3]: the same, for a method that decodes as it goes. At last, the result. Called only if it is wanted. */
  pictures?(): Tensor;
}
