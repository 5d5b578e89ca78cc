/** RAE's generator, DiT^DH: a narrow transformer that conditions a head as wide as DINOv2's tokens. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import type { EditKind, OptionSpec } from "../../contract/types.ts";
import type { Device, Tensor } from "../device/device.ts";
import { checkHeadWidth } from "../nn/config.ts";
import type { Parameters } from "../nn/layer.ts";
import { gridCells, rotationsAt } from "../nn/rope.ts";
import { TIME_FEATURES, timeFeatures, timeModulation } from "../nn/timesteps.ts";
import { gatedAt, type Modulate, transformerBlocks } from "../nn/transformer.ts";
import { add, weightedSum } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { guidanceOption, stepsOption } from "../sampling/options.ts";
import { shiftedTimesteps } from "../sampling/schedulers/flow-match.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backboneParts } from "./backbone.ts";
import type { GeneratorNetwork } from "./generator.ts";
import { denoisingLoop, type LatentRequest, latentConfig } from "./latent.ts";

export const OPTIONS = {
  steps: stepsOption(16, "Euler steps, which crowd near the noise."),
  guidance: guidanceOption(1.5, "AutoGuidance: the push away from a weaker model's prediction. 1 is no push."),
} as const satisfies Record<string, OptionSpec>;

/** An edit would need the encoder, which generation otherwise does without. */
export const EDITS: EditKind[] = [];

const Depth = v.union([v.literal(0), count(128)]);
const configOf = (manifest: Manifest) =>
  latentConfig(manifest, {
    head: v.strictObject({ width: count(8192), depth: Depth, heads: count(128), hidden: count(32768) }),
    weak: v.strictObject({ depth: count(128), headDepth: Depth }),
    shiftBase: count(2 ** 24),
  });
type Config = ReturnType<typeof configOf>;

/** Embeds x_t afresh, and is modulated token by token. */
function wideHead(p: Parameters, config: Config): (noisy: Tensor, condition: Tensor) => Tensor {
  const own = { ...config, ...config.head };
  const { width: W, depth, latent } = own;
  const embed = p.linear("embed", latent, W);
  const modulation = p.linear("modulation", config.width, (6 * depth + 2) * W);
  const blocks = transformerBlocks(p.at("blocks"), own, rotationsAt(p, own, gridCells(own.grid)));
  const norm = p.layerNorm("norm", W);
  const out = p.linear("out", W, latent);
  return (noisy, condition) => {
    const of = linear(condition, modulation);
    const modulate: Modulate = (block) => [gatedAt(of, 6 * block * W, W), gatedAt(of, (6 * block + 3) * W, W)];
    return linear(normalise(blocks(linear(noisy, embed), { modulate }), norm, { of, offset: 6 * depth * W }), out);
  };
}

/** For one run: from x_t and the step's number to the velocity, ε − z. */
function ditDh(p: Parameters, config: Config) {
  const { grid, latent, width, depth } = config;
  const { positions, transform, norm, head } = backboneParts(p, config, width, rotationsAt(p, config, gridCells(grid)));
  const embed = p.linear("embed", latent, width);
  const headTime = p.linear("head_time", TIME_FEATURES, width);
  const timetableOf = timeModulation(p, width, 2 * depth);
  const wide = wideHead(p.at("wide"), config);
  return (device: Device, times: number[], attributes: Tensor) => {
    const timetable = timetableOf(device, times);
    return (x: Tensor, step: number): Tensor => {
      const time = linear(timeFeatures(device, times[step] as number), headTime);
      const s = transform(add(linear(x, embed), positions), attributes, { modulate: timetable.blocks(step) });
      return wide(x, linear(add(normalise(s, norm), time), head, { activation: "silu" }));
    };
  };
}

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = configOf(manifest);
  const { grid, latent, head, weak: small, shiftBase } = config;
  checkHeadWidth(head, manifest);
  const main = ditDh(p.at("main"), config);
  const weak = ditDh(p.at("weak"), { ...config, depth: small.depth, head: { ...head, depth: small.headDepth } });

  function sample(request: LatentRequest<typeof OPTIONS>): Iterable<Step> {
    const { steps, guidance: w } = request.options;
    const times = shiftedTimesteps(steps, Math.sqrt((grid * grid * latent) / shiftBase));
    const run = [request.latents.device, times, request.attributes(1)] as const;
    const strong = main(...run);
    const poor = w === 1 ? undefined : weak(...run);
    const predict = (x: Tensor, step: number): Tensor => {
      const velocity = poor ? weightedSum(w, strong(x, step), 1 - w, poor(x, step)) : strong(x, step);
      return weightedSum(1, x, -(times[step] as number), velocity);
    };
    return denoisingLoop(request, times, predict, poor ? 2 : 1);
  }

  return { grid, codes: 0, latent, sample };
}
