/** The matrix product's inner loop, once per kind of tile. `matmul.ts` defines the functions that they call. */
import { unroll } from "./kernel.ts";

/** The part of the output that one workgroup computes. */
export type Tile = { rows: number; columns: number; threads: number } & (
  | { kind: "workgroup" | "split" }
  | { kind: "registers"; shared: boolean }
);

export const WORKGROUP_TILE: Tile = { kind: "workgroup", rows: 32, columns: 32, threads: 64 };
export const SPLIT_TILE: Tile = { kind: "split", rows: 4, columns: 16, threads: 64 };

const corner = (rows: number, columns: number): string => /* wgsl */ `
  let across = (p.outputs + ${columns - 1}u) / ${columns}u;
  let row0 = (group / across) * ${rows}u;
  let column0 = (group % across) * ${columns}u;
  let taps = p.window * p.window;
  let depth = taps * p.quads;`;

/** For hardware: 32×32 outputs staged through workgroup memory, 16 inputs deep, with 4×4 sums per thread. */
const workgroupLoop = /* wgsl */ `
  var<workgroup> xs: array<array<vec4f, 32>, 4>;
  var<workgroup> ws: array<array<vec4f, 32>, 4>;

  fn main(group: u32, thread: u32) {
    ${corner(32, 32)}
    let staged = thread / 2u; // Two threads stage each of the tile's rows and columns.
    let origin = origin_of(row0 + staged);
    let w_at = min(column0 + staged, p.outputs - 1u) * depth;
    let r = (thread / 8u) * 4u;
    let c = (thread % 8u) * 4u;
    var sums = mat4x4f();
    for (var k0 = 0u; k0 < depth; k0 += 4u) {
      for (var i = 0u; i < 2u; i++) {
        let slot = (thread % 2u) * 2u + i;
        let k = min(k0 + slot, depth - 1u);
        xs[slot][staged] = select(vec4f(), input(pixel_at(origin, k / p.quads), k % p.quads), k0 + slot < depth);
        ws[slot][staged] = unpack_w(w_at + k);
      }
      workgroupBarrier();
      for (var k = 0u; k < 4u; k++) {
        let b = mat4x4f(${unroll(4, (i) => `ws[k][c + ${i}u]`, ", ")});
        ${unroll(4, (i) => `sums[${i}] += xs[k][r + ${i}u] * b;`)}
      }
      workgroupBarrier();
    }
    let column = column0 + c;
    if (column >= p.outputs) { return; }
    let s = scale[column / 4u];
    let b = bias[column / 4u];
    ${unroll(4, (i) => `if (row0 + r + ${i}u < p.rows) { finish(row0 + r + ${i}u, column, sums[${i}] * s + b); }`)}
  }`;

/**
 * For few rows on hardware, where the time goes into reading weights. Sixteen threads share four columns, and read
 * neighbouring weights of each. They add up their sums once, at the end.
 */
const splitLoop = /* wgsl */ `
  var<workgroup> parts: array<mat4x4f, 64>;

  fn main(group: u32, thread: u32) {
    ${corner(4, 16)}
    let lane = thread % 16u;
    let column = column0 + thread / 16u * 4u;
    let w_at = min(column + vec4u(0, 1, 2, 3), vec4u(p.outputs - 1u)) * depth;
    var sums = mat4x4f();
    for (var k = lane; k < depth; k += 16u) {
      let b = mat4x4f(${unroll(4, (i) => `unpack_w(w_at[${i}] + k)`, ", ")});
      ${unroll(4, (r) => `sums[${r}] += input(pixel_at(origin_of(row0 + ${r}u), k / p.quads), k % p.quads) * b;`)}
    }
    parts[thread] = sums;
    workgroupBarrier();
    if (lane >= 4u || row0 + lane >= p.rows || column >= p.outputs) { return; }
    var sum = vec4f();
    for (var i = 0u; i < 16u; i++) { sum += parts[thread - lane + i][lane]; }
    finish(row0 + lane, column, sum * scale[column / 4u] + bias[column / 4u]);
  }`;

/**
 * For software adapters, where a load costs as much as a dozen multiplications and a barrier far more.
 * Four threads, one SIMD register wide, take the same rows and a quarter of the columns each. With `shared`,
 * each loads a quarter of those rows and broadcasts them to the others.
 */
function registerLoop({ rows, columns, shared }: Tile & { kind: "registers" }): string {
  const own = columns / 4; // columns per thread
  const vectors = own / 4;
  const loaded = shared ? rows / 4 : rows; // rows that one thread loads
  const row = (r: number): string => (shared ? `quadBroadcast(x${r % loaded}, ${Math.floor(r / loaded)})` : `x${r}`);
  const products = (r: number, v: number): string => unroll(4, (i) => `dot(a${r}, w${4 * v + i})`, ", ");
  return /* wgsl */ `
    fn main(group: u32, thread: u32) {
      ${corner(rows, columns)}
      let first = column0 + thread * ${own}u;
      ${unroll(loaded, (r) => `let origin${r} = origin_of(row0 + ${shared ? `thread * ${loaded}u + ` : ""}${r}u);`)}
      ${unroll(own, (c) => `let w_at${c} = min(first + ${c}u, p.outputs - 1u) * depth;`)}
      ${unroll(rows * vectors, (i) => `var sum${i} = vec4f();`)}
      for (var tap = 0u; tap < taps; tap++) {
        ${unroll(loaded, (r) => `let pixel${r} = pixel_at(origin${r}, tap);`)}
        for (var k = 0u; k < p.quads; k++) {
          let along = tap * p.quads + k;
          ${unroll(own, (c) => `let w${c} = unpack_w(w_at${c} + along);`)}
          ${unroll(loaded, (r) => `let x${r} = input(pixel${r}, k);`)}
          ${unroll(rows, (r) => `let a${r} = ${row(r)}; ${unroll(vectors, (v) => `sum${v * rows + r} += vec4f(${products(r, v)});`)}`)}
        }
      }
      // A loop, because an unrolled epilogue would double the time to compile.
      var sums = array(${unroll(rows * vectors, (i) => `sum${i}`, ", ")});
      for (var v = 0u; v < ${vectors}u && first + 4u * v < p.outputs; v++) {
        let s = scale[first / 4u + v];
        let b = bias[first / 4u + v];
        for (var r = 0u; r < min(${rows}u, p.rows - row0); r++) {
          finish(row0 + r, first + 4u * v, sums[v * ${rows}u + r] * s + b);
        }
      }
    }`;
}

export const loopFor = (tile: Tile): string =>
  tile.kind === "registers" ? registerLoop(tile) : { workgroup: workgroupLoop, split: splitLoop }[tile.kind];
