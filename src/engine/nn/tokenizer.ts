/** What a tokenizer offers the engine and the generators. */
import type { Options } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import type { Layer, Parameters } from "./layer.ts";

/** Pictures are [B, H, W, 3] in [-1, 1]. Tokens are ids [B, rows, columns, depth?], or latents [B, rows, columns, latent]. */
export interface TokenizerNetwork {
  /** 0 if the tokens are continuous. */
  codes: number;
  /** The length of a token's vector. */
  latent: number;
  /** The ids per position, if that is an axis of the tokens. */
  depth?: number;
  /** If so, the first few of those decode without the rest. */
  progressive?: boolean;
  scales: number[];
  /** The side of the square of pixels that a token stands for, or 0 if the tokens are one row of this `length`. */
  stride: number;
  length?: number;
  /** Either it takes square pictures of this side alone, */
  size?: number;
  /** or it takes any, in tiles that overlap by as many tokens as an output depends on. */
  reach?: { encode: number; decode: number };
  /** or it takes any whole, up to this many pixels. */
  maxPixels?: number;
  /** Builds, from the published weights that the manifest names, a network that pictures pass before `encode`. */
  pretrainedEncoder?(p: Parameters): Layer;
  /** `options` are the method's own. Any may be missing. */
  encode(pictures: Tensor, options?: Options): Tensor;
  /** Where `encode` gives the mean of a Gaussian, from which diffusion pipelines draw. */
  posterior?: { moments(pictures: Tensor): [mean: Tensor, logVariance: Tensor]; std(logVariance: number): number };
  decode(tokens: Tensor, scale: number, options?: Options): Tensor;
  /** Decodes a distribution over the codes at each position, [B, h, w, K], by way of its mean code. */
  decodeSoft?(probabilities: Tensor, scale: number): Tensor;
  /** Latents, noised with this deviation, to the clean picture. */
  denoise?(latents: Tensor, sigma: number): Tensor;
  /** Pictures to [B, D], in which like pictures point in like directions. */
  features?: Layer;
  /** Where in a line of tokens the code that corrects the others stands, and where its mask begins. */
  correction?: { code: number; mask: number };
}

export interface GridTokenizer extends TokenizerNetwork {
  /** Ids [...] to their codes' vectors [..., latent]. A mask's is zero, also when it is decoded. */
  vectors: Layer;
  decodeSoft: NonNullable<TokenizerNetwork["decodeSoft"]>;
}

/** One row of tokens stands for a whole picture, from coarse to fine. */
export interface LineTokenizer extends TokenizerNetwork {
  groups: number;
  /** A preview per group of tokens [B, length], and then the picture. A group is read only when its turn comes. */
  flow(tokens: Tensor): Iterator<Tensor, undefined>;
  /** A preview from only the first `known` tokens of the first group. */
  sketch(tokens: Tensor, known: number): Tensor;
}

/** The sides of the tokens of a picture that has these sides. */
export const tokenShape = (
  { stride, length }: TokenizerNetwork,
  width: number,
  height: number,
): [columns: number, rows: number] => (length ? [length, 1] : [Math.ceil(width / stride), Math.ceil(height / stride)]);

/** The values per token if they are continuous. */
export const channelsOf = ({ codes, latent }: TokenizerNetwork): number | undefined => (codes ? undefined : latent);

/** The words per token, if it is a vector of values or of ids. */
export const wordsOf = (network: TokenizerNetwork): number | undefined => channelsOf(network) ?? network.depth;
