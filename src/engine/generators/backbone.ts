/** The bidirectional transformer over a token grid, which several generators share. Its twin is training/backbone.py. */
import * as v from "valibot";
import type { Condition } from "../../types.ts";
import type { Gpu } from "../gpu/gpu.ts";
import type { Tensor } from "../gpu/tensor.ts";
import type { Parameters } from "../nn/layer.ts";
import { type Extras, type TransformerConfig, transformerBlocks } from "../nn/transformer.ts";
import { add, embed, embedSum } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { conditionRows } from "../sampling/conditions.ts";
import { count, invalidModel, type Manifest, parseConfig } from "../weights/manifest.ts";

const SIZES = {
  grid: count(64),
  codes: count(65536),
  width: count(8192),
  depth: count(128),
  heads: count(128),
  hidden: count(32768),
  ropeBase: count(1e6),
};

export interface BackboneConfig extends TransformerConfig {
  codes: number;
  conditions: Condition[];
}

type Sizes<Own extends v.ObjectEntries> = BackboneConfig & { [Name in keyof Own]: v.InferOutput<Own[Name]> };

/** The backbone's sizes, and the method's `own` entries beside them. */
export function backboneConfig<Own extends v.ObjectEntries>(manifest: Manifest, own: Own): Sizes<Own> {
  const config = parseConfig(v.strictObject({ ...SIZES, ...own }), manifest) as unknown as Sizes<Own>;
  if (config.width % (4 * config.heads))
    throw invalidModel(manifest.location, "has a head width that is not a multiple of 4, which 2D RoPE needs");
  return { ...config, conditions: manifest.conditions };
}

/** The input is shared by the guidance branches, whose attribute rows are [G, B, 1, A]. The output is [G·B, T, ...]. */
export type Network = (input: Tensor, attributes: Tensor, extras?: Extras) => Tensor;

/** From embedded tokens [B, T, C] to `outputs` values per position. */
export function backbone(p: Parameters, config: BackboneConfig, outputs: number): Network {
  const { grid, width, conditions } = config;
  const T = grid * grid;
  const attributeTable = p.embedding("attributes", conditionRows(conditions), width);
  const positions = p.table(p.values("positions", T, width), T, width);
  const blocks = transformerBlocks(p.at("blocks"), config);
  const norm = p.layerNorm("norm", width);
  const head = p.linear("head", width, outputs);

  return (embedded, attributes, extras) => {
    const x = add(add(embedded, positions), embedSum(attributes, attributeTable)); // [G, B, T, C]
    const hidden = blocks(x.view(x.dim(0) * x.dim(1), T, width), extras); // [G·B, T, C]
    return linear(normalise(hidden, norm), head); // [G·B, T, outputs]
  };
}

/** From ids [B, T] to logits. The `masks` ids past the last code mark open positions. */
export function tokenTransformer(p: Parameters, config: BackboneConfig, masks = 1): Network {
  const table = p.embedding("tokens", config.codes + masks, config.width);
  const transform = backbone(p, config, config.codes);
  return (tokens, attributes, extras) => transform(embed(tokens, table), attributes, extras);
}

export const TIME_FEATURES = 16;

/** [1, TIME_FEATURES]: the first terms of a cosine series in t, which is from 0 to 1. */
export const timeFeatures = (gpu: Gpu, t: number): Tensor =>
  gpu.upload(
    Float32Array.from({ length: TIME_FEATURES }, (_, k) => Math.cos(Math.PI * t * k)),
    [1, TIME_FEATURES],
  );
