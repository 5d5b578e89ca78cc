/** Pictures of any size to codes and back. */
import { SmaltiError } from "../errors.ts";
import type { Code } from "../types.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { type Grid, gridOf, imageOf } from "./images/grid.ts";
import { MAX_PIXELS } from "./images/pictures.ts";
import { mapTiles } from "./images/tiles.ts";
import type { Model } from "./models.ts";
import { fromPixels, toPixels } from "./ops/elementwise.ts";
import type { TokenizerNetwork } from "./tokenizers/tokenizer.ts";

type Tokenizer = Model<TokenizerNetwork>;

export function codeOf({ network, manifest }: Tokenizer, grid: Grid, width: number, height: number): Code {
  const { cells: tokens, width: columns, height: rows } = grid;
  const bits = tokens.length * Math.ceil(Math.log2(network.codes));
  return { version: 1, vocabulary: manifest.vocabulary, width, height, columns, rows, bits, tokens };
}

/** A code may have been stored, edited or made by other weights, so nothing in it is taken on trust. */
export function checkCode({ network: { stride, codes }, manifest }: Tokenizer, given: unknown): Code {
  const refuse = (problem: string): never => {
    throw new SmaltiError("INVALID_CODE", `This code ${problem}.`);
  };
  const code = (given ?? {}) as Code;
  const { width, height, columns, rows, tokens } = code;
  if (code.version !== 1) refuse("is not of version 1. Pass what encode returned, or update Smalti");
  if (code.vocabulary !== manifest.vocabulary)
    refuse("was made by other weights. Decode it with the tokenizer that made it");
  const sized = [width, height].every((side) => Number.isInteger(side) && side > 0) && width * height <= MAX_PIXELS;
  if (!sized || columns !== Math.ceil(width / stride) || rows !== Math.ceil(height / stride)) {
    refuse("has sizes that do not agree. Pass it as encode returned it");
  }
  const listed = (tokens instanceof Uint32Array || Array.isArray(tokens)) && tokens.length === columns * rows;
  if (!listed || !Array.from(tokens).every((token) => Number.isInteger(token) && token >= 0 && token < codes)) {
    refuse(`needs ${columns * rows} tokens from 0 to ${codes - 1}, as a Uint32Array or an array`);
  }
  return code;
}

export async function encode(gpu: Gpu, tokenizer: Tokenizer, picture: ImageData, signal: AbortSignal): Promise<Code> {
  const { stride, reach, encode: layer } = tokenizer.network;
  const { width, height } = picture;
  const size: [number, number] = [Math.ceil(width / stride), Math.ceil(height / stride)];
  const tiling = { from: stride, to: 1, reach: reach.encode };
  const grid = await mapTiles(gpu, gridOf(picture), size, tiling, (pixels) => layer(fromPixels(pixels)), signal);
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
  const tiling = { from: 1, to: network.stride * scale, reach: network.reach.decode };
  const size: [number, number] = [code.width * scale, code.height * scale];
  return imageOf(await mapTiles(gpu, grid, size, tiling, (tokens) => toPixels(network.decode(tokens, scale)), signal));
}
