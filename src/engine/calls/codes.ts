/** Codes: a picture's tokens as the plain data that callers keep. */
import { SmaltiError } from "../../contract/errors.ts";
import type { Code, Options } from "../../contract/types.ts";
import { notFinite } from "../device/errors.ts";
import type { Grid } from "../images/grid.ts";
import { MAX_PIXELS } from "../images/pictures.ts";
import type { Model, TokenizerModel } from "../loading/model.ts";
import { channelsOf, type TokenizerNetwork, tokenShape } from "../nn/tokenizer.ts";
import type { Manifest } from "../weights/manifest.ts";

export type Tokenizer = Model<TokenizerNetwork>;

/** Far above any latent of a picture, and far below what would overflow a decoder. */
const MAX_LATENT = 1e4;

/** By the digests that loading has verified, so that it holds whatever else a manifest claims. */
const weightsOf = ({ architecture, files }: Manifest): string =>
  `${architecture}:${files.map(({ sha256 }) => sha256).join("+")}`;

export function codeOf({ network, manifest }: Tokenizer, grid: Grid, width: number, height: number): Code {
  const { cells, width: columns, height: rows, depth } = grid;
  const channels = channelsOf(network);
  const maker = { version: 1, vocabulary: manifest.vocabulary, weights: weightsOf(manifest) } as const;
  const sizes = { ...maker, width, height, columns, rows };
  if (channels) {
    const tokens = new Float32Array(cells.buffer);
    if (!tokens.every(Number.isFinite)) throw notFinite();
    return { ...sizes, channels, bits: 32 * cells.length, tokens };
  }
  return { ...sizes, ...(depth && { depth }), bits: cells.length * Math.ceil(Math.log2(network.codes)), tokens: cells };
}

/** The words that hold a code's ids or latents. */
export function gridOfCode({ columns: width, rows: height, channels, depth = channels, tokens }: Code): Grid {
  const cells = channels ? new Uint32Array(Float32Array.from(tokens).buffer) : Uint32Array.from(tokens);
  return { width, height, depth, cells };
}

export const trimmed = ({ method }: TokenizerModel, code: Code, options: Options): Code =>
  method.trim?.(code, options) ?? code;

const refusal = (problem: string): SmaltiError => new SmaltiError("INVALID_CODE", `This code ${problem}.`);

/** Another architecture may decode the same vocabulary. Other weights of the maker's own may not, unless they replace those. */
function isOwn({ vocabulary, weights }: Code, manifest: Manifest): boolean {
  const sibling = typeof weights === "string" && !weights.startsWith(`${manifest.architecture}:`);
  const known = [undefined, weightsOf(manifest), ...(manifest.replaces ?? [])];
  return vocabulary === manifest.vocabulary && (sibling || known.includes(weights));
}

function hasOwnSizes({ width, height, columns, rows, channels, depth }: Code, network: TokenizerNetwork): boolean {
  const { size, progressive, depth: full } = network;
  const [across, down] = tokenShape(network, width, height);
  const counts = (value: number | undefined, most: number): boolean =>
    Number.isInteger(value) && Number(value) > 0 && Number(value) <= most;
  const sized = counts(width, MAX_PIXELS) && counts(height, MAX_PIXELS / width);
  const framed = !size || (width === size && height === size);
  const deep = progressive ? counts(depth, full ?? 0) : depth === full;
  return sized && framed && deep && columns === across && rows === down && channels === channelsOf(network);
}

/** A code may have been stored, edited or made by other weights, so nothing in it is taken on trust. */
export function checkCode({ network, manifest }: Tokenizer, given: unknown): Code {
  const { codes } = network;
  const code = (given ?? {}) as Code;
  if (code.version !== 1) throw refusal("is not of version 1. Pass what encode returned, or update Smalti");
  if (!isOwn(code, manifest)) throw refusal("was made by other weights. Decode it with the tokenizer that made it");
  if (!hasOwnSizes(code, network)) throw refusal("has sizes that do not agree. Pass it as encode returned it");
  const { columns, rows, channels, depth, tokens } = code;
  const Values = channels ? Float32Array : Uint32Array;
  const length = columns * rows * (channels ?? depth ?? 1);
  const fits = (value: number): boolean =>
    channels
      ? Number.isFinite(value) && Math.abs(value) <= MAX_LATENT
      : Number.isInteger(value) && value >= 0 && value < codes;
  const listed = (tokens instanceof Values || Array.isArray(tokens)) && tokens.length === length;
  if (listed && (tokens as number[]).findIndex((value) => !fits(value)) < 0) return code;
  const wanted = channels ? `values from -${MAX_LATENT} to ${MAX_LATENT}` : `tokens from 0 to ${codes - 1}`;
  throw refusal(`needs ${length} ${wanted}, as a ${Values.name} or an array`);
}
