/** DiT (Peebles and Xie, 2023) as a flow over continuous latents, with DiffSparse's learned table. */
import { count, invalidModel } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { BranchCache, FULL, stretched } from "../nn/diffsparse.ts";
import type { Parameters } from "../nn/layer.ts";
import { timeModulation } from "../nn/timesteps.ts";
import { guide } from "../ops/elementwise.ts";
import { range } from "../ops/indexing.ts";
import { linear } from "../ops/matmul.ts";
import { guidanceOption, stepsOption } from "../sampling/options.ts";
import { shiftedTimesteps } from "../sampling/schedulers/flow-match.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backbone } from "./backbone.ts";
import type { GeneratorNetwork } from "./generator.ts";
import { denoisingLoop, type LatentRequest, latentConfig } from "./latent.ts";

const SHIFT = 3;

export const OPTIONS = {
  steps: stepsOption(12, "Euler steps. The cache's table was learned for the default, and is stretched to any other."),
  guidance: guidanceOption(1.5),
  cache: {
    type: "boolean",
    default: true,
    label: "DiffSparse cache",
    help: "Recomputes only some tokens in each layer, as a learned table allots them. Faster, and not exact.",
  },
} as const satisfies Record<string, OptionSpec>;

export const PRESETS = { dense: { cache: false }, fewerSteps: { cache: false, steps: 7 } };

export const ADVICE =
  "Fewer steps take about as long as the cache does. On the bundled weights, they stay closer to the dense picture.";

/** A row per step, with a level per sublayer. */
function levelsOf(p: Parameters, steps: number, sublayers: number, { location }: Manifest): number[][] {
  const all = [...p.values("levels", steps, sublayers)];
  if (all.some((level, i) => (i < sublayers ? level !== FULL : !range(FULL + 1).includes(level))))
    throw invalidModel(location, `needs "levels" from 0 to ${FULL}, and only ${FULL} in the first row`);
  return range(steps).map((step) => all.slice(step * sublayers, (step + 1) * sublayers));
}

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = latentConfig(manifest, { tableSteps: count(1024) });
  const { grid, latent, width, depth, tableSteps } = config;
  const embed = p.linear("embed", latent, width);
  const transform = backbone(p, config, latent);
  const timetableOf = timeModulation(p, width, 2 * depth);
  const table = levelsOf(p, tableSteps, 2 * depth, manifest);

  function sample(request: LatentRequest<typeof OPTIONS>): Iterable<Step> {
    const { steps, guidance, cache } = request.options;
    const { device } = request.latents;
    const B = request.latents.dim(0);
    const times = shiftedTimesteps(steps, SHIFT);
    const attributes = request.attributes(guidance);
    const timetable = timetableOf(device, times);
    const levels = stretched(table, steps, 2 * depth);
    const reused = cache ? new BranchCache(device, config, attributes.dim(0) * B, grid * grid, levels) : undefined;
    return denoisingLoop(request, times, (x: Tensor, step) => {
      const extras = { modulate: timetable.blocks(step), ...reused?.at(step) };
      return guide(transform(linear(x, embed), attributes, extras), B, guidance);
    });
  }

  return { grid, codes: 0, latent, sample };
}
