/** GGUF's blocks can be neither converted nor added to. A layer that would need either becomes several products. */
import type { Parameters, Rows } from "../../nn/layer.ts";
import type { Affine } from "../../ops/matrix.ts";
import { sideBySide } from "../../ops/packed.ts";
import type { StoredTensor } from "../../weights/formats/format.ts";
import { blockFormatOf } from "../../weights/gguf-packing.ts";
import type { Loras } from "../loras/loras.ts";
import type { Weights } from "../weights.ts";

/** `p` is at this prefix of `weights`. */
export function withBlocks(p: Parameters, weights: Weights, loras?: Loras, prefix = ""): Parameters {
  const sourceOf = (name: string) => weights.stateDict.tensors.get(`${prefix}${name}.weight`);
  const isPacked = (name: string): boolean => !!blockFormatOf(sourceOf(name)?.dtype ?? "");

  function stacked(inputs: number, ...parts: Rows[]): Affine {
    if (!parts.some(({ name }) => isPacked(name))) return p.stacked(inputs, ...parts);
    if (new Set(parts.map(({ name }) => sourceOf(name)?.dtype)).size > 1)
      return sideBySide(parts.map((part) => stacked(inputs, part)) as [Affine, ...Affine[]]);
    const layer = p.stacked(inputs, ...parts);
    const runs = parts.map(({ name, of, from = 0, count = of }) => ({
      source: sourceOf(name) as StoredTensor,
      from,
      count,
    }));
    return loras?.adapt(layer, runs, weights) ?? layer;
  }

  return {
    ...p,
    at: (name) => withBlocks(p.at(name), weights, loras, `${prefix}${name}.`),
    biased: (has) => withBlocks(p.biased(has), weights, loras, prefix),
    linear: (name, inputs, of) => (isPacked(name) ? stacked(inputs, { name, of }) : p.linear(name, inputs, of)),
    stacked,
  };
}
