/** Pictures of any size to codes and back. */
import { SmaltiError } from "../errors.ts";
import type { Code } from "../types.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { type Grid, gridOf, imageOf } from "./images/grid.ts";
import { MAX_PIXELS } from "./images/pictures.ts";
import { mapTiles, type Tiling } from "./images/tiles.ts";
import type { Model } from "./models.ts";
import type { Layer } from "./nn/layer.ts";
import { type TokenizerNetwork, tokenShape } from "./nn/tokenizer.ts";
import { fromPixels, toPixels } from "./ops/elementwise.ts";

type Tokenizer = Model<TokenizerNetwork>;

export function codeOf({ network, manifest }: Tokenizer, grid: Grid, width: number, height: number): Code {
  const { cells: tokens, width: columns, height: rows } = grid;
  const bits = tokens.length * Math.ceil(Math.log2(network.codes));
  return { version: 1, vocabulary: manifest.vocabulary, width, height, columns, rows, bits, tokens };
}

/** A code may have been stored, edited or made by other weights, so nothing in it is taken on trust. */
export function checkCode({ network, manifest }: Tokenizer, given: unknown): Code {
  const { codes } = network;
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
  const framed = network.kind === "grid" || (width === network.size && height === network.size);
  if (!sized || !framed || columns !== across || rows !== down) {
    refuse("has sizes that do not agree. Pass it as encode returned it");
  }
  const listed = (tokens instanceof Uint32Array || Array.isArray(tokens)) && tokens.length === columns * rows;
  if (!listed || !Array.from(tokens).every((token) => Number.isInteger(token) && token >= 0 && token < codes)) {
    refuse(`needs ${columns * rows} tokens from 0 to ${codes - 1}, as a Uint32Array or an array`);
  }
  return code;
}

/** A grid tokenizer takes the picture in tiles. A line's picture is small, and one piece. */
async function apply(
  gpu: Gpu,
  input: Grid,
  [width, height]: [number, number],
  tiling: Tiling | undefined,
  layer: Layer,
  signal: AbortSignal,
): Promise<Grid> {
  if (tiling) return mapTiles(gpu, input, [width, height], tiling, layer, signal);
  signal.throwIfAborted();
  const [cells] = await gpu.scope(() => gpu.read(layer(gpu.upload(input.cells, [1, input.height, input.width]))));
  return { width, height, cells: new Uint32Array(cells) };
}

export async function encode(gpu: Gpu, tokenizer: Tokenizer, picture: ImageData, signal: AbortSignal): Promise<Code> {
  const [{ network }, { width, height }] = [tokenizer, picture];
  const tiling = network.kind === "grid" ? { from: network.stride, to: 1, reach: network.reach.encode } : undefined;
  const layer: Layer = (pixels) => network.encode(fromPixels(pixels));
  const grid = await apply(gpu, gridOf(picture), tokenShape(network, width, height), tiling, layer, signal);
  return codeOf(tokenizer, grid, width, height);
}

export async function decode(
  gpu: Gpu,
  { network }: Tokenizer,
  code: Code,
  scale: number,
  signal: AbortSignal,
): Promise<ImageData> {
  const grid = { width: code.columns, height: code.rows, cells: Uint32Array.from(code.tokens) };
  const tiling =
    network.kind === "grid" ? { from: 1, to: network.stride * scale, reach: network.reach.decode } : undefined;
  const layer: Layer = (tokens) => toPixels(network.decode(tokens, scale));
  return imageOf(await apply(gpu, grid, [code.width * scale, code.height * scale], tiling, layer, signal));
}
