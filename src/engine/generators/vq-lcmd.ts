/** VQ-LCMD (Nguyen et al., 2024): Gaussian diffusion over token embeddings that are learnt with the denoiser. */
import { count } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import { TIME_FEATURES, timeFeatures } from "../nn/timesteps.ts";
import { modulateBy } from "../nn/transformer.ts";
import { addEvidence, denoise } from "../ops/diffusion.ts";
import { probabilities } from "../ops/distributions.ts";
import { add, embed, embedSum, weightedSum } from "../ops/elementwise.ts";
import { gaussian } from "../ops/gaussian.ts";
import { linear } from "../ops/matmul.ts";
import { transposed } from "../ops/matrix.ts";
import { proposalFor, sampleTokens } from "../ops/sample.ts";
import { conditionRows } from "../sampling/conditions.ts";
import { drawOptions, stepsOption } from "../sampling/options.ts";
import { SOLVERS, scalesAt } from "../sampling/schedulers/log-snr.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backbone, backboneConfig } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

const { guidance, temperature } = drawOptions({ guidance: 1.5, temperature: 0.45 });

export const OPTIONS = {
  steps: stepsOption(16, "Denoising steps. One more pass then reads the tokens off."),
  guidance,
  temperature,
  sampler: {
    type: "choice",
    values: ["ancestral", "ddim"],
    default: "ancestral",
    label: "Sampler",
    help: "Ancestral steps add fresh noise. DDIM steps add none.",
  },
  shift: {
    type: "number",
    min: -3,
    max: 1,
    default: -1,
    label: "Shift",
    help: "Added to the log signal-to-noise ratio. Lower spends more steps on heavy noise.",
  },
} as const satisfies Record<string, OptionSpec>;

/** In training, a token's embedding is dropped once for every four times that it is kept. */
const LOG_ODDS_KEPT = Math.log(4);

/** The cosine schedule at t from 0 to 1, short of its two infinite ends. */
const logSnrAt = (t: number, shift: number): number =>
  shift - 2 * Math.log(Math.tan((Math.PI / 2) * (0.05 + 0.94 * t)));

/** For z [B, T, D], ln N(z; αE_k, σ²) − ln N(z; 0, σ²): [B, T, K + 1]. The last column is a dropped token's, and zero. */
function evidenceLayer(p: Parameters, E: Float32Array, K: number, D: number) {
  const rows = Float32Array.from({ length: (K + 1) * D }, (_, i) => E[i] ?? 0);
  const halfSquares = Float32Array.from(
    { length: K + 1 },
    (_, k) => Math.hypot(...rows.subarray(k * D, (k + 1) * D)) ** 2 / 2,
  );
  const table = p.matrix(rows, K + 1, D);
  const offsets = p.table(halfSquares, K + 1);
  return (z: Tensor, logSnr: number): Tensor => {
    const { alpha, sigma } = scalesAt(logSnr);
    return linear(z, {
      ...table,
      scale: weightedSum(alpha / sigma ** 2, table.scale),
      bias: weightedSum(-Math.exp(logSnr), offsets),
    });
  };
}

export function network(p: Parameters, manifest: Manifest) {
  const config = backboneConfig(manifest, { embedding: count(1024), adaWidth: count(8192) });
  const { grid, codes: K, width: C, embedding: D, adaWidth, depth } = config;
  const E = p.values("embeddings", K, D);
  const evidenceOf = evidenceLayer(p, E, K, D);
  const prior = p.embedding("prior", grid * grid, K + 1);
  const project = p.linear("project", D, C);
  const tokens = p.linear("tokens", K + 1, C);
  const time = p.linear("time", TIME_FEATURES, adaWidth);
  const label = p.embedding("label", conditionRows(config.conditions), adaWidth);
  const toModulation = p.linear("modulation", adaWidth, depth * 4 * C);
  const transform = backbone(p, config, K);

  /** Bayes' rule reads each position of z alone, unless `kept` has its token, and the blocks add its context. */
  function forward(z: Tensor, logSnr: number, kept: Tensor, attributes: Tensor): Tensor {
    const { device } = z;
    const evidence = evidenceOf(z, logSnr); // [B, T, K + 1]
    const odds = add(evidence, embed(device.upload(Uint32Array.from(Array(grid * grid).keys()), [grid * grid]), prior));
    const beliefs = probabilities(odds, kept, { guidance: 1, temperature: 1, mask: K });
    const x = linear(beliefs, tokens, { residual: linear(z, project) }); // [B, T, C]
    const level = linear(timeFeatures(device, (2 / Math.PI) * Math.atan(Math.exp(-logSnr / 2))), time, {
      activation: "silu",
    });
    const wanted = embedSum(attributes, label).view(attributes.dim(0) * attributes.dim(1), 1, adaWidth);
    const modulation = linear(add(level, wanted), toModulation); // [G·B, 1, depth·4·C]
    return addEvidence(transform(x, attributes, { modulate: modulateBy(modulation, C) }), evidence, LOG_ODDS_KEPT); // [G·B, T, K]
  }
  return { config, forward, meanEmbedding: p.matrix(transposed(E, K, D), D, K) };
}

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const { config, forward, meanEmbedding } = network(p, manifest);
  const { grid, codes, embedding } = config;

  function* sample({ options, seed, canvas: { start }, attributes }: Request<typeof OPTIONS>): Generator<Step> {
    const { steps, sampler, shift } = options;
    const { device } = start;
    const z = gaussian(device, [...start.shape, embedding], { seed, step: 0 });
    const soft = device.empty([...start.shape, codes]);
    const proposal = proposalFor(start);
    const levelAfter = (step: number): number => logSnrAt(1 - step / steps, shift);
    const predict = (step: number): Tensor => forward(z, levelAfter(step), start, attributes(options.guidance));

    for (let step = 1; step <= steps; step++) {
      device.scope(() => {
        const clean = linear(probabilities(predict(step - 1), start, options, soft), meanEmbedding); // P·E
        denoise(z, clean, SOLVERS[sampler](levelAfter(step - 1), levelAfter(step)), { seed, step });
      });
      if (step < steps) yield { step, steps, networkCalls: step, tokens: start, soft };
    }
    device.scope(() =>
      sampleTokens(predict(steps), start, { ...options, seed, step: steps, topK: 0, topP: 1 }, proposal),
    );
    yield { step: steps, steps, networkCalls: steps + 1, tokens: proposal.guess };
  }

  function prior(blank: Tensor, attributes: Tensor): Tensor {
    const z = gaussian(blank.device, [...blank.shape, embedding], { seed: 0, step: 0 });
    return forward(z, logSnrAt(1, OPTIONS.shift.default), blank, attributes);
  }

  return { grid, codes, sample, prior };
}
