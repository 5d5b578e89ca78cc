/**
 * Matrix products: out = activation(x · wᵀ · scale + bias) · (1 + gate) + residual.
 *
 * Queries and keys can also be rotated by RoPE on their way out. A convolution is the same product, with each row of x gathered from the window around one output pixel.
 * The operands and the epilogue are defined here, and each profile brings its own loop.
 */
import { type Activation, activationOf } from "./activations.ts";
import { family } from "./kernel.ts";
import { activationElement, loadFour, PACKED_ELEMENT, storeFour, unpackFour, type WeightFormat } from "./loaders.ts";
import { loopFor, type Tile } from "./matmul-loops.ts";

export interface MatmulVariant {
  tile: Tile;
  format: WeightFormat;
  windowed: boolean;
  /** Floats in rows that are a multiple of four long or not, or int8 in rows that are. */
  input: "aligned" | "unaligned" | "int8";
  alignedOut: boolean;
  activation: Activation;
  residual: boolean;
  gated: boolean;
  rotated: boolean;
}

/** Products of small integers are exact in f32, so this needs no integer dot product. */
const int8Input = /* wgsl */ `
  ${unpackFour("x", "int8")}
  fn load_x(at: u32, left: u32) -> vec4f { return unpack_x(at >> 2u); }`;

/** A row of the product is a row of x. */
const plainRows = /* wgsl */ `
  fn origin_of(row: u32) -> vec3i { return vec3i(i32(min(row, p.rows - 1u)), 0, 0); }
  fn pixel_at(origin: vec3i, tap: u32) -> i32 { return origin.x; }
  fn input(pixel: i32, k: u32) -> vec4f { return load_x(u32(pixel) * p.inputs + 4u * k, p.inputs - 4u * k); }`;

/** A row is an output pixel. Its origin is its image's first pixel and its window's corner; pixel -1 is padding. */
const windowRows = /* wgsl */ `
  fn origin_of(unclamped: u32) -> vec3i {
    let row = min(unclamped, p.rows - 1u);
    let line = row / p.out_width;
    let image = line / p.out_height;
    let corner = vec2u(line - image * p.out_height, row - line * p.out_width) * p.stride;
    return vec3i(i32(image * p.height * p.width), vec2i(corner) - i32(p.padding));
  }
  fn pixel_at(origin: vec3i, tap: u32) -> i32 {
    let at = origin.yz + vec2i(vec2u(tap / p.window, tap % p.window));
    let inside = all(vec2u(at) < vec2u(p.height, p.width));
    return select(-1, origin.x + at.x * i32(p.width) + at.y, inside);
  }
  fn input(pixel: i32, k: u32) -> vec4f {
    return select(vec4f(), load_x(u32(max(pixel, 0)) * p.inputs + 4u * k, p.inputs - 4u * k), pixel >= 0);
  }`;

/** `rotations` has (cos, sin) for each pair of a head's channels, by position. The first `rotated` columns are heads. */
const rotation = /* wgsl */ `
  fn rotate(row: u32, column: u32, v: vec4f) -> vec4f {
    let by = rotations[(row % p.positions * p.head_width + column % p.head_width) >> 2u];
    return select(v, v * by.xxzz + vec4f(-v.y, v.x, -v.w, v.z) * by.yyww, column < p.rotated);
  }`;

// A software adapter runs both sides of every branch, so the epilogue's choices are compiled in.
const epilogue = ({ activation, residual, gated, rotated }: MatmulVariant): string => /* wgsl */ `
  ${activationOf(activation)}
  ${rotated ? rotation : ""}
  fn finish(row: u32, column: u32, sum: vec4f) {
    let v = ${rotated ? "rotate(row, column, sum)" : "sum"};
    let at = row * p.outputs + column;
    let left = p.outputs - column;
    let factor = ${gated ? "1.0 + load_gate(row / p.gate_rows * p.gate_stride + p.gate_offset + column, left)" : "1.0"};
    store_out(at, left, activate(v) * factor ${residual ? "+ load_residual(at, left)" : ""});
  }`;

export const matmulKernel = family("matmul", (variant: MatmulVariant) => {
  const { tile, format, windowed, input, alignedOut } = variant;
  return {
    buffers: {
      x: input === "int8" ? PACKED_ELEMENT.int8 : activationElement(input === "aligned"),
      w: PACKED_ELEMENT[format], // [outputs, taps, quads]
      scale: "vec4f",
      bias: "vec4f",
      residual: activationElement(alignedOut),
      gate: "f32",
      rotations: "vec4f",
      out: `mut ${activationElement(alignedOut)}`,
    },
    params: {
      rows: "u32",
      inputs: "u32",
      quads: "u32", // inputs / 4, rounded up
      outputs: "u32",
      window: "u32",
      stride: "u32",
      padding: "u32",
      height: "u32",
      width: "u32",
      out_height: "u32",
      out_width: "u32",
      gate_rows: "u32",
      gate_stride: "u32",
      gate_offset: "u32",
      positions: "u32",
      head_width: "u32",
      rotated: "u32",
    },
    threads: tile.threads,
    subgroups: tile.kind === "registers" && tile.shared,
    f16: tile.kind === "workgroup" && tile.half,
    code: [
      unpackFour("w", format),
      input === "int8" ? int8Input : loadFour("x", input === "aligned"),
      loadFour("residual", alignedOut),
      loadFour("gate", false),
      storeFour("out", alignedOut),
      windowed ? windowRows : plainRows,
      epilogue(variant),
      loopFor(tile, format, windowed),
    ].join("\n"),
  };
});
