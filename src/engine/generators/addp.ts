/** ADDP (Tian et al., 2024): masked generation in which every step decodes to pixels, and reads those pixels. */
import { count } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { type Layer, type Parameters, scoped } from "../nn/layer.ts";
import { gridCells, rotationsAt } from "../nn/rope.ts";
import { transformerBlocks } from "../nn/transformer.ts";
import { probabilities } from "../ops/distributions.ts";
import { add, clamp, embed } from "../ops/elementwise.ts";
import { hide, remask } from "../ops/masks.ts";
import { conv, linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { proposalFor, sampleTokens } from "../ops/sample.ts";
import { MASKED_OPTIONS } from "../sampling/masked.ts";
import { drawOptions, orderNoise, stepsOption } from "../sampling/options.ts";
import { maskCounts } from "../sampling/schedulers/masking.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backbone, backboneConfig, type GridConfig } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

export const OPTIONS = {
  steps: stepsOption(16, "Trips through pixels, at most one per open token."),
  ...drawOptions({ guidance: 1.5, temperature: 0.45 }),
  orderNoise: orderNoise(6),
  schedule: { ...MASKED_OPTIONS.schedule, values: ["cosine", "linear"] },
} as const satisfies Record<string, OptionSpec>;

/** Pictures [B, H, W, 3] to features [B, T, C]. */
function pixelEncoder(p: Parameters, config: GridConfig, patch: number): Layer {
  const { grid, width } = config;
  const patches = p.conv("patches", 3, width, patch);
  const positions = p.table(p.values("positions", grid * grid, width), grid * grid, width);
  const blocks = transformerBlocks(p.at("blocks"), config, rotationsAt(p, config, gridCells(grid)));
  const norm = p.layerNorm("norm", width);
  const out = p.linear("out", width, width);
  return scoped((pictures) => {
    const x = conv(clamp(pictures), patches, { stride: patch }).view(pictures.dim(0), grid * grid, width);
    return linear(normalise(blocks(add(x, positions)), norm), out);
  });
}

export function network(p: Parameters, manifest: Manifest) {
  const config = backboneConfig(manifest, { encoderDepth: count(128), patch: count(64) });
  const table = p.embedding("tokens", config.codes + 1, config.width);
  const encode = pixelEncoder(p.at("encoder"), { ...config, depth: config.encoderDepth }, config.patch);
  const decode = backbone(p, config, config.codes);

  /** A reliable position's slot holds its id and its picture features. Any other holds the mask embedding alone. */
  function forward(tokens: Tensor, attributes: Tensor, pictures?: Tensor): Tensor {
    const ids = embed(tokens, table); // [B, T, C]
    return decode(pictures ? add(ids, hide(encode(pictures), tokens, config.codes)) : ids, attributes);
  }
  return { config, forward };
}

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const { config, forward } = network(p, manifest);
  const { grid, codes } = config;

  function* sample({ options, seed, canvas, attributes, tokenizer }: Request<typeof OPTIONS>): Generator<Step> {
    const { tokens, open } = canvas;
    const { device } = tokens;
    const branches = attributes(options.guidance);
    const proposal = proposalFor(tokens);
    const counts = maskCounts(open, options.steps, options.schedule);
    // WeightedSum filling: the reliable ids, and the latest prediction everywhere else.
    const soft = device.empty([...tokens.shape, codes]);
    const paint = (): Tensor => tokenizer.decodeSoft(soft.view(tokens.dim(0), grid, grid, codes), 1);
    const fillFrom = (logits: Tensor): void => void probabilities(logits, tokens, { ...options, temperature: 1 }, soft);

    // Kept tokens need a picture to be read from. Its holes get the guess made from nothing.
    const primed = open < grid * grid;
    const blank = (): Tensor => device.upload(new Uint32Array(tokens.size).fill(codes), tokens.shape);
    if (primed) device.scope(() => fillFrom(forward(blank(), branches)));

    for (const [step, masked] of counts.entries()) {
      device.scope(() => {
        const logits = forward(tokens, branches, primed || step > 0 ? paint() : undefined);
        const orderNoise = options.orderNoise * (1 - (step + 1) / counts.length);
        sampleTokens(logits, tokens, { ...options, seed, step, orderNoise }, proposal);
        remask(proposal, masked, codes, tokens);
        fillFrom(logits);
      });
      const networkCalls = step + 1 + Number(primed);
      yield { step: step + 1, steps: counts.length, networkCalls, tokens, soft };
    }
  }

  return { grid, codes, stride: config.patch, sample, prior: forward };
}
