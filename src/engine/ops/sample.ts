/** Token sampling. A token grid is [B, T]; the id one past the last code marks a masked position. */
import { sampleKernel } from "../../wgsl/sample.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes, product } from "../device/shapes.ts";
import { type LogitOptions, logitParams, type Rng } from "./distributions.ts";
import { planRows } from "./rows.ts";

export interface Draw extends Rng, LogitOptions {
  /** 0 keeps every code. */
  topK: number;
  topP: number;
  /** The scale of the Gumbel noise on confidences. */
  orderNoise?: number;
}

export interface Proposal {
  /** [B, T]: the tokens, with every masked position filled. */
  guess: Tensor;
  /** [B, T]: ln p plus noise where a token was drawn, and huge where one was there already. */
  confidence: Tensor;
}

export const proposalFor = ({ device, shape }: Tensor): Proposal => ({
  guess: device.empty(shape),
  confidence: device.empty(shape),
});

/** Without `cells`, the logits are for every token. */
function sample(logits: Tensor, tokens: Tensor, draw: Draw, cells?: Tensor, into?: Proposal): void {
  const { seed, step, topP, orderNoise = 0 } = draw;
  // Temperature 0 is the limit in which only the top code is left.
  const greedy = !(draw.temperature > 0);
  const temperature = greedy ? 1 : draw.temperature;
  const topK = greedy ? 1 : draw.topK;
  const shape = cells ? [tokens.dim(0), cells.dim(1)] : tokens.shape;
  const { layout, groups } = planRows(logits.device, product(shape));
  logits.device.dispatch(
    sampleKernel(layout, !!cells),
    { logits, cells, tokens, guess: into?.guess, confidence: into?.confidence },
    {
      seed,
      step,
      top_k: topK,
      top_p: topP,
      order_noise: orderNoise,
      length: tokens.dim(1),
      listed: cells?.size ?? 0,
      ...logitParams(logits, shape, { guidance: draw.guidance, slope: draw.slope, temperature }),
    },
    groups,
  );
}

/** Fills `into` from logits [B, T, K], or from [2B, T, K] with the conditional branch first. */
export function sampleTokens(logits: Tensor, tokens: Tensor, draw: Draw, into: Proposal): void {
  sample(logits, tokens, draw, undefined, into);
}

/** Draws, in place, the masked ones of `tokens` [B, T] at the cells [B or 1, n] that the logits are for. */
export function sampleAt(logits: Tensor, tokens: Tensor, cells: Tensor, draw: Draw): void {
  expectShapes(tokens.dim(0) % cells.dim(0) === 0, "Sampling", tokens.shape, cells.shape);
  sample(logits, tokens, draw, cells);
}
