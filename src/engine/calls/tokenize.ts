/** Pictures of any size to codes and back. */
import { SmaltiError } from "../../contract/errors.ts";
import type { Code, Options } from "../../contract/types.ts";
import type { Device } from "../device/device.ts";
import { type Grid, gridOf, imageOf, shapeOf } from "../images/grid.ts";
import { MAX_PIXELS } from "../images/pictures.ts";
import { type Extent, mapTiles, type Tiling } from "../images/tiles.ts";
import type { Layer } from "../nn/layer.ts";
import { type TokenizerNetwork, tokenShape, wordsOf } from "../nn/tokenizer.ts";
import { fromPixels, toPixels } from "../ops/elementwise.ts";
import { codeOf, gridOfCode, type Tokenizer } from "./codes.ts";

/** The largest picture that can be encoded, at scale 2. Its bytes are a gibibyte. */
const MAX_DECODED_PIXELS = 4 * MAX_PIXELS;

/** Undefined if the tokenizer has one size. One that takes its pictures whole has a single tile. */
function tilingOf(
  network: TokenizerNetwork,
  way: "encode" | "decode",
  { width, height }: Pick<Code, "width" | "height">,
) {
  const { reach, maxPixels } = network;
  if (!maxPixels) return reach && { reach: reach[way] };
  if (width * height <= maxPixels) return { reach: 0, side: Infinity };
  const problem = `The picture is ${width}×${height}, and this tokenizer takes at most ${maxPixels} pixels`;
  throw new SmaltiError("LIMIT_EXCEEDED", `${problem}. Shrink it, or pass maxSide.`);
}

/** In tiles, unless the tokenizer has one size. That picture is small, and one piece. */
async function apply(
  device: Device,
  input: Grid,
  extent: Extent,
  tiling: Tiling | undefined,
  layer: Layer,
  signal: AbortSignal,
): Promise<Grid> {
  if (tiling) return mapTiles(device, input, extent, tiling, layer, signal);
  signal.throwIfAborted();
  const [width, height, depth] = extent;
  const [cells] = await device.scope(() => device.read(layer(device.upload(input.cells, shapeOf(input)))));
  return { width, height, depth, cells: new Uint32Array(cells) };
}

/** `published` is the network that a tokenizer has borrowed, if it has. */
export async function encode(
  device: Device,
  tokenizer: Tokenizer,
  picture: ImageData,
  signal: AbortSignal,
  options?: Options,
  pretrainedEncoder: Layer = (pictures) => pictures,
): Promise<Code> {
  const { network } = tokenizer;
  const { width, height } = picture;
  const tiles = tilingOf(network, "encode", picture);
  const tiling = tiles && { ...tiles, from: network.stride, to: 1 };
  const layer: Layer = (pixels) => network.encode(pretrainedEncoder(fromPixels(pixels)), options);
  const extent: Extent = [...tokenShape(network, width, height), wordsOf(network)];
  return codeOf(tokenizer, await apply(device, gridOf(picture), extent, tiling, layer, signal), width, height);
}

export async function decode(
  device: Device,
  { network }: Tokenizer,
  code: Code,
  scale: number,
  signal: AbortSignal,
  options?: Options,
): Promise<ImageData> {
  const width = code.width * scale;
  const height = code.height * scale;
  if (width * height > MAX_DECODED_PIXELS) {
    const problem = `The picture would be ${width}×${height}, and the limit is ${MAX_DECODED_PIXELS} pixels`;
    throw new SmaltiError("LIMIT_EXCEEDED", `${problem}. Pass a smaller scale.`);
  }
  const tiles = tilingOf(network, "decode", code);
  const tiling = tiles && { ...tiles, from: 1, to: network.stride * scale };
  const layer: Layer = (tokens) => toPixels(network.decode(tokens, scale, options));
  return imageOf(await apply(device, gridOfCode(code), [width, height], tiling, layer, signal));
}
