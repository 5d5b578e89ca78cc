/** Pictures of any size to codes and back. */
import { SmaltiError } from "../errors.ts";
import type { Code, Options } from "../types.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { type Grid, gridOf, imageOf, shapeOf } from "./images/grid.ts";
import { MAX_PIXELS } from "./images/pictures.ts";
import { type Extent, mapTiles, type Tiling } from "./images/tiles.ts";
import type { Model } from "./models.ts";
import type { Layer } from "./nn/layer.ts";
import { channelsOf, type TokenizerNetwork, tokenShape } from "./nn/tokenizer.ts";
import { fromPixels, toPixels } from "./ops/elementwise.ts";

type Tokenizer = Model<TokenizerNetwork>;

export function codeOf({ network, manifest }: Tokenizer, grid: Grid, width: number, height: number): Code {
  const [{ cells, width: columns, height: rows }, channels] = [grid, channelsOf(network)];
  const sizes = { version: 1, vocabulary: manifest.vocabulary, width, height, columns, rows } as const;
  if (channels) return { ...sizes, channels, bits: 32 * cells.length, tokens: new Float32Array(cells.buffer) };
  return { ...sizes, bits: cells.length * Math.ceil(Math.log2(network.codes)), tokens: cells };
}

/** The words that hold a code's ids or latents. */
export function gridOfCode({ columns: width, rows: height, channels: depth, tokens }: Code): Grid {
  const cells = depth ? new Uint32Array(Float32Array.from(tokens).buffer) : Uint32Array.from(tokens);
  return { width, height, depth, cells };
}

/** Far above any latent of a picture, and far below what would overflow a decoder. */
const MAX_LATENT = 1e4;

/** A code may have been stored, edited or made by other weights, so nothing in it is taken on trust. */
export function checkCode({ network, manifest }: Tokenizer, given: unknown): Code {
  const [{ codes, size }, channels] = [network, channelsOf(network)];
  const refuse = (problem: string): never => {
    throw new SmaltiError("INVALID_CODE", `This code ${problem}.`);
  };
  const code = (given ?? {}) as Code;
  const { width, height, columns, rows, tokens } = code;
  if (code.version !== 1) refuse("is not of version 1. Pass what encode returned, or update Smalti");
  if (code.vocabulary !== manifest.vocabulary)
    refuse("was made by other weights. Decode it with the tokenizer that made it");
  const sized = [width, height].every((side) => Number.isInteger(side) && side > 0) && width * height <= MAX_PIXELS;
  const [across, down] = tokenShape(network, width, height);
  const framed = !size || (width === size && height === size);
  if (!sized || !framed || columns !== across || rows !== down || code.channels !== channels) {
    refuse("has sizes that do not agree. Pass it as encode returned it");
  }
  const [Values, length] = [channels ? Float32Array : Uint32Array, columns * rows * (channels ?? 1)];
  const fits = (value: number): boolean =>
    channels
      ? Number.isFinite(value) && Math.abs(value) <= MAX_LATENT
      : Number.isInteger(value) && value >= 0 && value < codes;
  const listed = (tokens instanceof Values || Array.isArray(tokens)) && tokens.length === length;
  if (!listed || !Array.from(tokens).every(fits)) {
    const wanted = channels ? `values from -${MAX_LATENT} to ${MAX_LATENT}` : `tokens from 0 to ${codes - 1}`;
    refuse(`needs ${length} ${wanted}, as a ${Values.name} or an array`);
  }
  return code;
}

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
  published: Layer = (pictures) => pictures,
): Promise<Code> {
  const [{ network }, { width, height }] = [tokenizer, picture];
  const tiling = network.reach && { from: network.stride, to: 1, reach: network.reach.encode };
  const layer: Layer = (pixels) => network.encode(published(fromPixels(pixels)));
  const extent: Extent = [...tokenShape(network, width, height), channelsOf(network)];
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
