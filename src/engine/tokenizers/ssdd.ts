/** SSDD: a flow over pixels that decodes l-DeTok's latents, distilled into a single step. */
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { unet } from "../nn/unet.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import { FlowDecoderConfig, flowDecoder, flowOptions } from "./flow-decoder.ts";

export const OPTIONS = flowOptions(1, "1 runs the distilled student. More run its teacher, which it copies at 8.");

/** Steps crowd near the picture. */
export const schedule = (u: number): number => u * u;

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(FlowDecoderConfig, manifest);
  const student = unet(p.at("denoiser"), config);
  const teacher = unet(p.at("teacher"), config);
  const denoiser = (steps: number) => (steps === 1 ? student : teacher);
  return flowDecoder(p, config, { signal: 1, steps: OPTIONS.steps.default, schedule, denoiser });
}
