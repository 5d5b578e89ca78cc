/** Reading four values at a time from activations and packed weights. */
import { unroll } from "./kernel.ts";

/** Values that follow each other, with at most one scale for a whole row. */
export type PlainFormat = keyof typeof PACKED_ELEMENT;

/**
 * Blocks of a row's values, each with its own scales. Only linear layers have them. A format brings its own WGSL, which
 * thus loads with the checkpoints that use it.
 */
export interface BlockFormat {
  name: string;
  /** Per value, with its share of the scales. */
  bits: number;
  /** Of the buffer `w`. */
  element: string;
  /** Defines `fn weights(quad: u32) -> array<vec4f, 4>`, for a quad that is a multiple of four. */
  code: string;
  /** For a software adapter: runs `step` for each quad `k`, with the weights at `w_at0`, … in `w0`, … */
  overQuads(columns: number, step: string): string;
}

export type WeightFormat = PlainFormat | BlockFormat;

export const inBlocks = (format: WeightFormat): format is BlockFormat => typeof format === "object";

/** The buffer element that holds four consecutive values, or eight of int4. */
export const PACKED_ELEMENT = { f32: "vec4f", f16: "vec2u", bf16: "vec2u", int8: "u32", int4: "u32" };

/**
 * Four of a word's fields, from the `first` on, each times `unit`. They are multiplied up to the sign bit, since a software
 * adapter shifts slowly, and `unit` brings them down again.
 */
export function signedFields(word: string, bits: number, first = 0, unit = `0x1p-${32 - bits}f`): string {
  const raised = `vec4u(${word}) * vec4u(${unroll(4, (i) => `${2 ** (32 - bits * (first + i + 1))}`, ", ")})`;
  return `vec4f(bitcast<vec4i>((${raised}) & vec4u(${2 ** 32 - 2 ** (32 - bits)}))) * ${unit}`;
}

/** `fn unpack_NAME(quad) -> vec4f`. Integers come out unscaled. None of these needs `shader-f16`. */
export function unpackFour(name: string, format: PlainFormat): string {
  const [index, value] = {
    f32: ["quad", "e"],
    f16: ["quad", "vec4f(unpack2x16float(e.x), unpack2x16float(e.y))"],
    bf16: ["quad", "bitcast<vec4f>((e.xxyy * vec4u(65536, 1, 65536, 1)) & vec4u(0xffff0000))"],
    int8: ["quad", signedFields("e", 8)],
    int4: ["quad >> 1u", signedFields("select(e, e >> 16u, (quad & 1u) == 1u)", 4)],
  }[format];
  return `fn unpack_${name}(quad: u32) -> vec4f { let e = ${name}[${index}]; return ${value}; }`;
}

/** The element type of an activation buffer: vectors when every row starts on a multiple of four. */
export const activationElement = (aligned: boolean): string => (aligned ? "vec4f" : "f32");

/** `fn load_NAME(at, left) -> vec4f`: four floats from index `at`, of which only `left` belong to the row. */
export function loadFour(name: string, aligned: boolean): string {
  const value = aligned
    ? `${name}[at >> 2u]`
    : `vec4f(${unroll(4, (i) => `select(0.0, ${name}[at + min(${i}u, left - 1u)], left > ${i}u)`, ", ")})`;
  return `fn load_${name}(at: u32, left: u32) -> vec4f { return ${value}; }`;
}

/** `fn store_NAME(at, left, value)`, the counterpart of `loadFour`. */
export function storeFour(name: string, aligned: boolean): string {
  const body = aligned
    ? `${name}[at >> 2u] = value;`
    : `for (var i = 0u; i < min(left, 4u); i++) { ${name}[at + i] = value[i]; }`;
  return `fn store_${name}(at: u32, left: u32, value: vec4f) { ${body} }`;
}
