/** The transformer that token generators share. Its twin is training/nn/backbone.py. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import type { Condition } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { checkHeadWidth, TRANSFORMER_SIZES } from "../nn/config.ts";
import type { Layer, Parameters } from "../nn/layer.ts";
import { gridCells, type RopeConfig, rotationsAt } from "../nn/rope.ts";
import { type ForwardOptions, type TransformerConfig, transformerBlocks } from "../nn/transformer.ts";
import { add, embed, embedSum } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import type { Affine } from "../ops/matrix.ts";
import { type Norm, normalise } from "../ops/norm.ts";
import { conditionRows } from "../sampling/conditions.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";

export interface BackboneConfig extends TransformerConfig, RopeConfig {
  codes: number;
  conditions: Condition[];
}

export interface GridConfig extends BackboneConfig {
  grid: number;
}

type Sizes<Own extends v.ObjectEntries> = BackboneConfig & { [Name in keyof Own]: v.InferOutput<Own[Name]> };

/** The backbone's sizes, and the method's `own` entries beside them. */
export function sequenceConfig<Own extends v.ObjectEntries>(manifest: Manifest, own: Own): Sizes<Own> {
  const entries = { ...TRANSFORMER_SIZES, codes: count(65536), depth: count(128), ...own };
  const config = parseConfig(v.strictObject(entries), manifest) as unknown as Sizes<Own>;
  checkHeadWidth(config, manifest);
  return { ...config, conditions: manifest.conditions };
}

/** The same, for tokens that lie on a square grid. */
export const backboneConfig = <Own extends v.ObjectEntries>(manifest: Manifest, own: Own): Sizes<Own> & GridConfig =>
  sequenceConfig(manifest, { grid: count(64), ...own }) as Sizes<Own> & GridConfig;

/** The input is shared by the guidance branches, whose attribute rows are [G, B, 1, A]. The output is [G·B, T, ...]. */
export type Network = (input: Tensor, attributes: Tensor, extras?: ForwardOptions) => Tensor;

interface Parts {
  /** [1, cells, C] */
  positions: Tensor;
  /** From embedded tokens with their positions, [B, T, C], to hidden states. */
  transform: Network;
  /** The norm, and then the head. */
  readOut: Layer;
  norm: Norm;
  head: Affine;
}

export function backboneParts(
  p: Parameters,
  config: Omit<BackboneConfig, "codes">,
  outputs: number,
  rotations: Tensor,
): Parts {
  const { width, conditions } = config;
  const cells = rotations.dim(1);
  const attributeTable = p.embedding("attributes", conditionRows(conditions), width);
  const blocks = transformerBlocks(p.at("blocks"), config, rotations);
  const norm = p.layerNorm("norm", width);
  const head = p.linear("head", width, outputs);
  return {
    positions: p.table(p.values("positions", cells, width), 1, cells, width),
    transform(placed, attributes, extras) {
      const x = add(placed, embedSum(attributes, attributeTable)); // [G, B, T, C]
      return blocks(x.view(x.dim(0) * x.dim(1), x.dim(2), width), extras); // [G·B, T, C]
    },
    readOut: (hidden) => linear(normalise(hidden, norm), head),
    norm,
    head,
  };
}

/** Bidirectional, from an embedded grid [B, T, C] to `outputs` values per position. */
export function backbone(p: Parameters, config: Omit<GridConfig, "codes">, outputs: number): Network {
  const rotations = rotationsAt(p, config, gridCells(config.grid));
  const { positions, transform, readOut } = backboneParts(p, config, outputs, rotations);
  return (embedded, attributes, extras) => readOut(transform(add(embedded, positions), attributes, extras));
}

/** From ids [B, T] to logits. The `masks` ids past the last code mark open positions. */
export function tokenTransformer(p: Parameters, config: GridConfig, masks = 1): Network {
  const table = p.embedding("tokens", config.codes + masks, config.width);
  const transform = backbone(p, config, config.codes);
  return (tokens, attributes, extras) => transform(embed(tokens, table), attributes, extras);
}
