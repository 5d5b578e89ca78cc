/** ε-VAE: a flow over pixels that decodes l-DeTok's latents in three steps. Its discriminator acts in training alone. */
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { type Conditioned, unet } from "../nn/unet.ts";
import { unitVariance } from "../ops/norm.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import { FlowDecoderConfig, flowDecoder, flowOptions } from "./flow-decoder.ts";

export const OPTIONS = flowOptions(3, "Euler steps. It was trained to need three.");

/** γ */
const SIGNAL = 0.6;

/** Steps crowd near the noise. */
export const schedule = (u: number): number => Math.log(1 + 99 * u) / Math.log(100);

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(FlowDecoderConfig, manifest);
  const network = unet(p.at("denoiser"), config);
  const predict: Conditioned = (x, time, z) => network(unitVariance(x), time, z);
  return flowDecoder(p, config, { signal: SIGNAL, steps: OPTIONS.steps.default, schedule, denoiser: () => predict });
}
