/** How a product reads its inputs and its weights, four at a time: a quad. */
import { type Activation, activationAs } from "./activations.ts";
import { unroll } from "./kernel.ts";
import {
  activationElement,
  inBlocks,
  loadFour,
  PACKED_ELEMENT,
  type PlainFormat,
  unpackFour,
  type WeightFormat,
} from "./loaders.ts";

export interface Operands {
  format: WeightFormat;
  /** Whether the inputs are a multiple of 32, so that no tile's step is partial and weights load in whole vectors. */
  whole: boolean;
  windowed: boolean;
  /** Floats in rows that are a multiple of four long or not, or int8 in rows that are. */
  input: "aligned" | "unaligned" | "int8";
  /** Whether inputs are scaled and shifted by `table` as they are read. `before` is applied next. */
  modulated: boolean;
  before: Activation;
}

/** Four of a word's fields, from the `first` on. A GPU converts each in one instruction. */
export const signed = (word: string, bits: number, first = 0): string =>
  `vec4f((vec4i(i32(${word})) << vec4u(${unroll(4, (i) => `${32 - bits * (first + i + 1)}`, ", ")})) >> vec4u(${32 - bits}))`;
const pair = (j: number): string => `e.${j ? "zw" : "xy"}`;
export const nibbles = (j: number): string => signed(`e[${j >> 1}]`, 4, 4 * (j & 1));

interface Run {
  element: string;
  quads: number;
  /** From the element `e`. */
  quad(j: number): string;
}

/** The widest load of each format. */
const RUNS: Record<PlainFormat, Run> = {
  f32: { element: "vec4f", quads: 1, quad: () => "e" },
  f16: {
    element: "vec4u",
    quads: 2,
    quad: (j) => `vec4f(unpack2x16float(${pair(j)}.x), unpack2x16float(${pair(j)}.y))`,
  },
  bf16: {
    element: "vec4u",
    quads: 2,
    quad: (j) => `bitcast<vec4f>((${pair(j)}.xxyy << vec4u(16, 0, 16, 0)) & vec4u(0xffff0000))`,
  },
  int8: { element: "vec4u", quads: 4, quad: (j) => signed(`e[${j}]`, 8) },
  int4: { element: "vec2u", quads: 4, quad: nibbles },
};

export const quadsPerLoad = ({ format, whole }: Operands): number =>
  inBlocks(format) ? 4 : whole ? RUNS[format].quads : 1;

export const operandBuffers = ({ format, whole, input, modulated }: Operands) => ({
  x: input === "int8" ? PACKED_ELEMENT.int8 : activationElement(input === "aligned"),
  table: modulated && activationElement(input !== "unaligned"), // [2, inputs]
  w: inBlocks(format) ? format.element : whole ? RUNS[format].element : PACKED_ELEMENT[format], // [outputs, taps, quads]
});

/** `fn weights(quad)` gives one load's quads, from this one on. */
export function weightsOf({ format, whole }: Operands): string {
  if (inBlocks(format)) return format.code;
  const { quads, quad } = RUNS[format];
  if (!whole)
    return /* wgsl */ `
      ${unpackFour("w", format)}
      fn weights(quad: u32) -> array<vec4f, 1> { return array(unpack_w(quad)); }`;
  return /* wgsl */ `
    fn weights(quad: u32) -> array<vec4f, ${quads}> {
      let e = w[quad / ${quads}u];
      return array(${unroll(quads, quad, ", ")});
    }`;
}

/** A row of the product is a row of x. */
const plainRows = /* wgsl */ `
  fn origin_of(row: u32) -> vec3i { return vec3i(i32(min(row, p.end_row - 1u) - p.x_start), 0, 0); }
  fn inputs_at(origin: vec3i, tap: u32) -> i32 { return origin.x * i32(p.x_stride); }`;

/** A row is an output pixel. Its origin is its image's first pixel and its window's corner. Padding is at -1. */
const windowRows = /* wgsl */ `
  fn origin_of(unclamped: u32) -> vec3i {
    let row = min(unclamped, p.end_row - 1u);
    let line = row / p.out_width;
    let image = line / p.out_height;
    let corner = vec2u(line - image * p.out_height, row - line * p.out_width) * p.stride;
    return vec3i(i32(image * p.height * p.width - p.x_start), vec2i(corner) - vec2i(p.top, p.left));
  }
  fn inputs_at(origin: vec3i, tap: u32) -> i32 {
    // Places before the corner wrap around, and so fall outside too.
    let at = (vec2u(origin.yz) + vec2u(tap / p.window, tap % p.window)) >> vec2u(p.zoom_bits);
    let pixel = origin.x + i32(at.x * p.width + at.y);
    return select(-1, pixel * i32(p.x_stride), all(at < vec2u(p.height, p.width)));
  }`;

/** With `padded`, `input` gives zeros at a negative place. */
export function inputsOf({ windowed, input, modulated, before }: Operands, padded: boolean): string {
  const [loader, quad] = {
    aligned: ["", "x[start + k]"],
    unaligned: [loadFour("x", false), "load_x(start + 4u * k, p.inputs - 4u * k)"],
    // Products of small integers are exact in f32, so this needs no integer dot product.
    int8: [unpackFour("x", "int8"), "unpack_x(start + k)"],
  }[input];
  const tableAt = (at: string): string => `load_table(${at}, p.inputs - 4u * k)`;
  return /* wgsl */ `
    ${windowed ? windowRows : plainRows}
    ${loader}
    ${modulated ? loadFour("table", input !== "unaligned") : ""}
    ${activationAs("before", before)}
    fn modulation_at(k: u32) -> mat2x4f {
      return mat2x4f(${modulated ? `${tableAt("4u * k")}, ${tableAt("p.inputs + 4u * k")}` : ""});
    }
    fn input(at: i32, k: u32, by: mat2x4f) -> vec4f {
      let start = u32(${padded ? "max(at, 0)" : "at"});
      let v = before(${modulated ? `fma(${quad}, by[0], by[1])` : quad});
      return ${padded ? "select(vec4f(), v, at >= 0)" : "v"};
    }`;
}
