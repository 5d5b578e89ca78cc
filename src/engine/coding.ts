/** Pictures of any size to codes and back. */
import type { Code, Options } from "../types.ts";
import { codeOf, gridOfCode, type Tokenizer } from "./codes.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { type Grid, gridOf, imageOf, shapeOf } from "./images/grid.ts";
import { type Extent, mapTiles, type Tiling } from "./images/tiles.ts";
import type { Layer } from "./nn/layer.ts";
import { tokenShape, wordsOf } from "./nn/tokenizer.ts";
import { fromPixels, toPixels } from "./ops/elementwise.ts";

/** In tiles, unless the tokenizer has one size. That picture is small, and one piece. */
async function apply(
  gpu: Gpu,
  input: Grid,
  extent: Extent,
  tiling: Tiling | undefined,
  layer: Layer,
  signal: AbortSignal,
): Promise<Grid> {
  if (tiling) return mapTiles(gpu, input, extent, tiling, layer, signal);
  signal.throwIfAborted();
  const [width, height, depth] = extent;
  const [cells] = await gpu.scope(() => gpu.read(layer(gpu.upload(input.cells, shapeOf(input)))));
  return { width, height, depth, cells: new Uint32Array(cells) };
}

/** `published` is the network that a tokenizer has borrowed, if it has. */
export async function encode(
  gpu: Gpu,
  tokenizer: Tokenizer,
  picture: ImageData,
  signal: AbortSignal,
  options?: Options,
  published: Layer = (pictures) => pictures,
): Promise<Code> {
  const [{ network }, { width, height }] = [tokenizer, picture];
  const tiling = network.reach && { from: network.stride, to: 1, reach: network.reach.encode };
  const layer: Layer = (pixels) => network.encode(published(fromPixels(pixels)), options);
  const extent: Extent = [...tokenShape(network, width, height), wordsOf(network)];
  return codeOf(tokenizer, await apply(gpu, gridOf(picture), extent, tiling, layer, signal), width, height);
}

export async function decode(
  gpu: Gpu,
  { network }: Tokenizer,
  code: Code,
  scale: number,
  signal: AbortSignal,
  options?: Options,
): Promise<ImageData> {
  const tiling = network.reach && { from: 1, to: network.stride * scale, reach: network.reach.decode };
  const layer: Layer = (tokens) => toPixels(network.decode(tokens, scale, options));
  return imageOf(await apply(gpu, gridOfCode(code), [code.width * scale, code.height * scale], tiling, layer, signal));
}
