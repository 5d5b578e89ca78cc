/** What becomes of a product's sums. A software adapter runs both sides of every branch, so choices are compiled in. */
import { type Activation, activationOf } from "./activations.ts";
import { unroll } from "./kernel.ts";
import { activationElement, loadFour, storeFour } from "./loaders.ts";

export interface Ending {
  /** Whether the sums take a scale and a bias. */
  affine: boolean;
  /** Whether `out` has rows that are a multiple of four long. */
  alignedOut: boolean;
  activation: Activation;
  /** Whether the layer's second half multiplies the activations of its first (Shazeer, 2020). */
  glu: boolean;
  gated: boolean;
  residual: "none" | "apart" | "in place";
  rotated: boolean;
  /** Where keys and values go: after the rows held, the same with a table of the keys' own, or to `places`. */
  cache: "none" | "appended" | "keyed" | "placed";
}

export function endingBuffers({ affine, alignedOut, glu, gated, residual, rotated, cache }: Ending) {
  return {
    scale: affine && activationElement(!glu),
    bias: affine && activationElement(!glu),
    gate: gated && "f32",
    residual: residual === "apart" && activationElement(alignedOut),
    rotations: rotated && "vec4f",
    key_rotations: cache === "keyed" && "vec4f",
    places: cache === "placed" && "u32",
    cache: cache !== "none" && "mut vec4f",
    out: `mut ${activationElement(alignedOut)}`,
  };
}

/** A GLU's columns come from its two halves in turn, so that one thread has both factors of an output. */
function columnsOf({ affine, glu }: Ending): string {
  const four = (name: string): string =>
    glu ? `vec4f(${unroll(4, (i) => `${name}[output_of(column + ${i}u)]`, ", ")})` : `${name}[column / 4u]`;
  return /* wgsl */ `
    fn output_of(unclamped: u32) -> u32 {
      let column = min(unclamped, p.end_column - 1u);
      return ${glu ? "column / 2u + column % 2u * p.out_stride" : "column"};
    }
    fn weights_at(column: u32) -> u32 { return (output_of(column) - p.w_start) * p.w_stride; }
    fn affine_at(column: u32) -> mat2x4f {
      return mat2x4f(${affine ? `${four("scale")}, ${four("bias")}` : "vec4f(1.0), vec4f()"});
    }`;
}

/**
 * RoPE (Su et al., 2021). A table has (cos, sin) for each pair of a head's channels, by position. The first `rotated`
 * columns are heads. With a cache, those past the queries are keys and then values, and go there instead of to `out`.
 */
function rotation({ cache }: Ending): string {
  const placed = cache === "placed";
  const keep = /* wgsl */ `
    if (column >= p.out_stride) {
      let place = row / p.pass_rows * p.capacity + ${placed ? "position" : "p.held + row % p.pass_rows"};
      cache[(place * p.cache_stride + column - p.out_stride) / 4u] = v;
      return;
    }`;
  return /* wgsl */ `
    let position = ${placed ? "places[row]" : "row % p.positions"};
    let entry = (position * p.head_width + column % p.head_width) / 4u;
    let by = ${cache === "keyed" ? "select(rotations[entry], key_rotations[entry], column >= p.out_stride)" : "rotations[entry]"};
    let v = select(sum, sum * by.xxzz + vec4f(-sum.y, sum.x, -sum.w, sum.z) * by.yyww, column < p.rotated);
    ${cache === "none" ? "" : keep}`;
}

const gluFinish = /* wgsl */ `
  fn finish(row: u32, column: u32, sum: vec4f) {
    let at = (row - p.out_start) * p.out_stride + column / 2u;
    store_out(at, min(2u, (p.end_column - column) / 2u), activate(sum.xzxz) * sum.ywyw);
  }`;

function plainFinish(ending: Ending): string {
  const { alignedOut, gated, residual, rotated } = ending;
  const added = residual === "apart" ? "residual" : "out";
  const gate = "load_gate((row / p.gate_rows - p.gate_start) * p.gate_stride + p.gate_offset + column, left)";
  return /* wgsl */ `
    ${gated ? loadFour("gate", false) : ""}
    ${residual === "none" ? "" : loadFour(added, alignedOut)}
    fn finish(row: u32, column: u32, sum: vec4f) {
      ${rotated ? rotation(ending) : "let v = sum;"}
      let at = (row - p.out_start) * p.out_stride + column;
      let left = p.end_column - column;
      store_out(at, left, activate(v) ${gated ? `* (1.0 + ${gate})` : ""} ${residual === "none" ? "" : `+ load_${added}(at, left)`});
    }`;
}

export const epilogueOf = (ending: Ending): string => /* wgsl */ `
  ${activationOf(ending.activation)}
  ${storeFour("out", ending.alignedOut)}
  ${columnsOf(ending)}
  ${ending.glu ? gluFinish : plainFinish(ending)}`;
