/** ResGEN: masked generation over residual tokens. It draws each position's hidden sum, and quantizes that again. */
import { count } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { STACKED_SIZES } from "../nn/config.ts";
import type { Parameters } from "../nn/layer.ts";
import type { ResidualQuantizer } from "../nn/quantizer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { revealDepths, type Stacks, slotScores } from "../ops/depths.ts";
import { embed, guide } from "../ops/elementwise.ts";
import { copyInto, uploadIds } from "../ops/indexing.ts";
import { linear } from "../ops/matmul.ts";
import { drawMixture, mixtureInputs } from "../ops/mixture.ts";
import { guidanceOption, stepsOption, temperatureOption } from "../sampling/options.ts";
import { maskCounts } from "../sampling/schedulers/masking.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backbone } from "./backbone.ts";
import type { GeneratorNetwork } from "./generator.ts";
import { type LatentRequest, latentConfig } from "./latent.ts";

export const OPTIONS = {
  steps: stepsOption(24, "Passes of the network, whatever the number of positions and depths."),
  guidance: guidanceOption(1.5),
  temperature: temperatureOption(
    0.3,
    "Tempers the choice of a component, and scales its noise. 0 takes the likeliest mean.",
  ),
  unmasking: {
    type: "choice",
    values: ["random", "confidence"],
    default: "random",
    label: "Unmasking",
    help: "Which positions reveal ids: any alike, or those whose draws were likeliest.",
  },
  confidence: {
    type: "number",
    min: 0,
    max: 100,
    default: 0.1,
    excludes: { unmasking: ["random"] },
    label: "Confidence",
    help: "The weight of a draw's log-density against the noise in that choice. 0 is random unmasking.",
  },
} as const satisfies Record<string, OptionSpec>;

export const PRESETS = { confidence: { unmasking: "confidence" } };

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = latentConfig(manifest, { ...STACKED_SIZES, components: count(1024), rank: count(256) });
  const { grid, codes, latent: H, tokenDepth: D, components: K, rank, width } = config;
  const table = (name: string, ...shape: number[]): Tensor => p.table(p.values(name, ...shape), ...shape);
  const mixture = { M: table("mixture.M", K, H, rank), s: table("mixture.s", K, H) };
  const ofSum = p.linear("embed", H, width);
  const ofHidden = p.embedding("hidden", D + 1, width);
  const transform = backbone(p, config, mixtureInputs(mixture));

  function* sample(request: LatentRequest<typeof OPTIONS, TokenizerNetwork & ResidualQuantizer>): Generator<Step> {
    const { options, seed, canvas, latents: ids, tokenizer } = request;
    const { device } = ids;
    const B = ids.dim(0);
    const attributes = request.attributes(options.guidance);
    const hidden = uploadIds(
      device,
      canvas.given.map((own) => Array.from(own, (id) => (id === codes ? D : 0))),
    );
    const stacks = { ids, hidden, open: canvas.tokens, mask: codes } satisfies Stacks;
    const guess = device.empty(ids.shape);
    const weight = options.unmasking === "confidence" ? options.confidence : 0;
    const counts = [canvas.open * D, ...maskCounts(canvas.open * D, options.steps)];

    for (const [step, left] of counts.slice(1).entries()) {
      device.scope(() => {
        const x = linear(tokenizer.vectors(ids), ofSum, { residual: embed(hidden, ofHidden) }); // [B, T, C]
        const outputs = guide(transform(x, attributes), B, options.guidance);
        const { z, density } = drawMixture(outputs, mixture, options.temperature, { seed, step });
        copyInto(tokenizer.complete(z, ids), guess);
        revealDepths(
          stacks,
          guess,
          slotScores(stacks, density, weight, { seed, step }),
          (counts[step] as number) - left,
        );
      });
      yield { step: step + 1, steps: counts.length - 1, networkCalls: step + 1, tokens: canvas.tokens, latents: guess };
    }
  }

  return { grid, codes, depth: D, latent: H, progressive: true, sample };
}
