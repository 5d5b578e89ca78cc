/** Token sampling. A token grid is [B, T]; the id one past the last code marks a masked position. */
import { logProbabilityKernel, remaskKernel, sampleKernel } from "../../wgsl/sample.ts";
import { expectShapes, type Tensor } from "../gpu/tensor.ts";
import { planRows } from "./rows.ts";

export interface Draw {
  seed: number;
  step: number;
  /** w in u + w(c − u). It applies when the logits hold both branches. */
  guidance: number;
  temperature: number;
  /** 0 keeps every code. */
  topK: number;
  topP: number;
  /** The scale of the Gumbel noise on confidences. */
  orderNoise: number;
}

export interface Proposal {
  /** [B, T]: the tokens, with every masked position filled. */
  guess: Tensor;
  /** [B, T]: ln p plus noise where a token was drawn, and huge where one was there already. */
  confidence: Tensor;
}

/** Fills `into` from logits [B, T, K], or from [2B, T, K] with the conditional branch first. */
export function sampleTokens(logits: Tensor, tokens: Tensor, draw: Draw, into: Proposal): void {
  const [rows, codes] = [tokens.size, logits.dim(-1)];
  const branches = logits.size / (rows * codes);
  expectShapes(branches === 1 || branches === 2, "Sampling", logits.shape, tokens.shape);
  const { seed, step, guidance, temperature, topK, topP, orderNoise } = draw;
  const { layout, groups } = planRows(logits.gpu, rows);
  logits.gpu.dispatch(
    sampleKernel(layout),
    { logits, tokens, ...into },
    {
      ...{ rows, positions: tokens.dim(-1), codes, seed, step },
      ...{ guided: branches - 1, guidance, order_noise: orderNoise },
      // Temperature 0 is the limit in which only the top code is left.
      ...{
        sharpness: temperature > 0 ? 1 / Math.max(temperature, 1e-6) : 1,
        top_k: temperature > 0 ? topK : 1,
        top_p: topP,
      },
    },
    groups,
  );
}

/** Overwrites `tokens` with the guess, but for each image's `masked` least confident positions. */
export function remask({ guess, confidence }: Proposal, masked: number, mask: number, tokens: Tensor): void {
  const kernel = remaskKernel();
  const params = { rows: tokens.size, positions: tokens.dim(-1), masked, mask };
  tokens.gpu.dispatch(kernel, { guess, confidence, tokens }, params, Math.ceil(tokens.size / kernel.threads));
}

/** Logits [G, T, K] and tokens [1, T] to [G, T]. */
export function logProbabilities(logits: Tensor, tokens: Tensor): Tensor {
  expectShapes(logits.dim(-2) === tokens.size, "Scoring", logits.shape, tokens.shape);
  const out = logits.gpu.empty(logits.shape.slice(0, -1));
  const { layout, groups } = planRows(logits.gpu, out.size);
  const params = { rows: out.size, positions: tokens.size, codes: logits.dim(-1) };
  logits.gpu.dispatch(logProbabilityKernel(layout), { logits, tokens, out }, params, groups);
  return out;
}
