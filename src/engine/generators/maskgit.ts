/** MaskGIT (Chang et al., 2022): a bidirectional transformer that fills in masked tokens. */
import * as v from "valibot";
import type { Tensor } from "../gpu/tensor.ts";
import { type Parameters, stack } from "../nn/layer.ts";
import { rope2dTable, transformerBlock } from "../nn/transformer.ts";
import { add, embed, embedSum } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { logProbabilities } from "../ops/sample.ts";
import type { OptionValues } from "../options.ts";
import { conditionRows } from "../sampling/conditions.ts";
import { decodeMasked, MASKED_OPTIONS } from "../sampling/masked.ts";
import { count, type Manifest, parseConfig } from "../weights/manifest.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

export const OPTIONS = MASKED_OPTIONS;

const Config = v.pipe(
  v.strictObject({
    grid: count(64),
    codes: count(65536),
    width: count(8192),
    depth: count(128),
    heads: count(128),
    hidden: count(32768),
    ropeBase: count(1e6),
  }),
  v.check(({ width, heads }) => width % (4 * heads) === 0, "2D RoPE needs a head width that is a multiple of 4"),
);

/** Tokens [B, T] and attribute rows [G, B, 1, A], one set per guidance branch, to logits [G·B, T, K]. */
export function network(p: Parameters, manifest: Manifest): (tokens: Tensor, attributes: Tensor) => Tensor {
  const config = parseConfig(Config, manifest);
  const { grid, codes, width, depth, heads, ropeBase } = config;
  const T = grid * grid;
  const tokenTable = p.embedding("tokens", codes + 1, width);
  const attributeTable = p.embedding("attributes", conditionRows(manifest.conditions), width);
  const positions = p.table(p.values("positions", T, width).slice(), T, width);
  const rotations = rope2dTable(p, grid, width / heads, ropeBase);
  const blocks = stack(p.at("blocks"), depth, (block) => transformerBlock(block, config, rotations));
  const norm = p.layerNorm("norm", width);
  const head = p.linear("head", width, codes);

  return (tokens, attributes) => {
    const embedded = add(embed(tokens, tokenTable), positions); // [B, T, C]
    const x = add(embedded, embedSum(attributes, attributeTable)); // [G, B, T, C]
    const hidden = blocks(x.view(x.dim(0) * x.dim(1), T, width)); // [G·B, T, C]
    return linear(normalise(hidden, norm), head); // [G·B, T, K]
  };
}

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const { grid, codes } = parseConfig(Config, manifest);
  const forward = network(p, manifest);

  const attributesOf = (tokens: Tensor, branches: number[][][]): Tensor =>
    tokens.gpu.upload(Uint32Array.from(branches.flat(2)), [
      branches.length,
      tokens.dim(0),
      1,
      manifest.conditions.length,
    ]);

  function sample({ options, branches, ...start }: Request<OptionValues<typeof OPTIONS>>) {
    const attributes = attributesOf(start.tokens, options.guidance === 1 ? branches.slice(0, 1) : branches);
    return decodeMasked((tokens) => forward(tokens, attributes), { ...options, ...start });
  }

  function likelihoods(tokens: Tensor, branches: number[][]): Tensor {
    const blank = tokens.gpu.upload(new Uint32Array(tokens.size).fill(codes), tokens.shape);
    return logProbabilities(
      forward(
        blank,
        attributesOf(
          tokens,
          branches.map((rows) => [rows]),
        ),
      ),
      tokens,
    );
  }

  return { grid, codes, options: OPTIONS, sample, likelihoods };
}
