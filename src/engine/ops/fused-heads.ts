/**
 * The small networks that some generators run many times for each pass of their backbone. Layer by layer, their
 * dispatches take longer than their arithmetic, so here each is one.
 */
import type { Activation } from "../../wgsl/activations.ts";
import { causalHeadKernel, flowHeadKernel, MAX_INNER, MAX_WIDTH, tapeKernel } from "../../wgsl/fused-heads.ts";
import { inBlocks, type PlainFormat } from "../../wgsl/loaders.ts";
import type { Device, Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import type { Columns } from "./columns.ts";
import { groupsFor } from "./elementwise.ts";
import type { Affine, Matrix } from "./matrix.ts";
import type { Norm } from "./norm.ts";

/** Every row's workgroup reads the whole tape. Past this many weights or rows per picture, tiled products do better. */
const MOST_WEIGHTS = 2 ** 19;
const MOST_ROWS = 16;

export interface HeadSizes {
  width: number;
  hidden: number;
  depth: number;
  outputs: number;
  activation: Activation;
}

export interface Head {
  sizes: HeadSizes;
  /** In the order of their use. The norms are layer norms, with one epsilon. */
  layers: (Affine | Norm)[];
}

/** A head with its layers on a tape, which lasts as long as the present scope. */
export interface Taped {
  sizes: HeadSizes;
  tape: Tensor;
  epsilon: number;
}

const isNorm = (layer: Affine | Norm): layer is Norm => "gain" in layer;

const isTapeable = (layer: Affine | Norm): boolean =>
  isNorm(layer) || (layer.inputs % 4 === 0 && !layer.inputStep && !inBlocks(layer.format));

const vectorsOf = (layer: Affine | Norm): number =>
  isNorm(layer) ? layer.gain.size : (1 + layer.inputs / 4) * layer.outputs;

const totalOf = (layers: Head["layers"]): number => layers.reduce((sum, layer) => sum + vectorsOf(layer), 0);

/** Whether one dispatch can take so many rows of each picture through the head, and is the better way. */
export function fuses({ info }: Device, { sizes, layers }: Head, rows: number): boolean {
  const { width, hidden, outputs } = sizes;
  const held = width <= MAX_WIDTH && Math.max(hidden, outputs) <= MAX_INNER;
  // Barriers are slow on a software adapter, and the plain profile is for drivers that get them wrong.
  const suited = info.profile === "hardware" && rows <= MOST_ROWS;
  return suited && layers.every(isTapeable) && held && 4 * totalOf(layers) <= MOST_WEIGHTS;
}

export function taped(device: Device, { sizes, layers }: Head): Taped {
  const tape = device.empty([totalOf(layers), 4]);
  let start = 0;
  for (const layer of layers) {
    const { bias } = layer;
    const count = vectorsOf(layer);
    const outputs = bias.size;
    const params = { count, outputs, quads: count / outputs - 1, start };
    const matrix = isNorm(layer) ? undefined : (layer as Matrix<PlainFormat>);
    const scale = isNorm(layer) ? layer.gain : layer.scale;
    device.dispatch(tapeKernel(matrix?.format), { w: matrix?.values, scale, bias, tape }, params, groupsFor(count));
    start += count;
  }
  return { sizes, tape, epsilon: layers.find(isNorm)?.epsilon ?? 0 };
}

/**
 * Noisy tokens x [B, n, latent] and contexts [G·B, n, C] to clean tokens [G·B, n, latent]. The layers are an
 * embedding, then a norm and two products for each block, and at last a norm and a product.
 */
export function flowHead({ sizes, tape, epsilon }: Taped, x: Tensor, contexts: Tensor, modulation: Columns): Tensor {
  const { width, hidden, depth, outputs, activation } = sizes;
  const { of, offset } = modulation;
  const tokens = x.size / outputs;
  const rows = contexts.size / width;
  const fits = x.dim(-1) === outputs && contexts.dim(-1) === width && rows % tokens === 0;
  expectShapes(fits && offset + 3 * depth * width <= of.size, "A flow head", x.shape, contexts.shape, of.shape);
  const out = x.device.empty([...contexts.shape.slice(0, -1), outputs]);
  const tensors = { tape, x, contexts, modulation: of, out };
  const params = { width, hidden, depth, outputs, tokens, epsilon, offset };
  x.device.dispatch(flowHeadKernel(activation), tensors, params, rows, rows * tape.size);
  return out;
}

/** What a causal head keeps for a sequence of a few positions. */
export interface Sequence {
  /** [G·B, 1, C], which is added at every position. */
  contexts: Tensor;
  /** [1, length, C] and [1, length, head width] */
  positions: Tensor;
  rotations: Tensor;
  /** [G·B, depth, length, 2C] */
  cache: Tensor;
}

/**
 * From x [B, 1, C] at the sequence's next `position` to [G·B, 1, outputs]. Each block's layers are a norm and two
 * products for its attention, and the same for its MLP. Then come a norm, and a product for each position.
 */
export function causalHead({ sizes, tape, epsilon }: Taped, x: Tensor, sequence: Sequence, position: number): Tensor {
  const { width, hidden, depth, outputs, activation } = sizes;
  const { contexts, positions, rotations, cache } = sequence;
  const tokens = x.size / width;
  const rows = contexts.size / width;
  const length = positions.dim(1);
  const fits = x.dim(-1) === width && rows % tokens === 0 && cache.size === rows * depth * length * 2 * width;
  expectShapes(fits && position < length, "A causal head", x.shape, contexts.shape, cache.shape);
  const out = x.device.empty([rows, 1, outputs]);
  x.device.dispatch(
    causalHeadKernel(activation),
    { tape, x, contexts, positions, rotations, cache, out },
    { width, hidden, depth, outputs, tokens, epsilon, head_width: rotations.dim(-1), position, length },
    rows,
    rows * tape.size,
  );
  return out;
}
