/** The matrix product's inner loop, once per kind of tile. `matmul.ts` defines the functions that they call. */
import { unroll } from "./kernel.ts";
import { signedFields, type WeightFormat } from "./loaders.ts";

/** The part of the output that one workgroup computes. */
export type Tile = { rows: number; columns: number; threads: number } & (
  | { kind: "split" }
  | { kind: "workgroup"; half: boolean }
  | { kind: "registers"; shared: boolean }
);

export type WorkgroupTile = Tile & { kind: "workgroup" };

/** With 4×4, 8×4 and 8×8 sums per thread. The first suits the most GPUs, and each device then times the others. */
export const WORKGROUP_TILES = [
  { kind: "workgroup", rows: 32, columns: 32, threads: 64, half: false },
  { kind: "workgroup", rows: 64, columns: 32, threads: 64, half: false },
  { kind: "workgroup", rows: 64, columns: 64, threads: 64, half: false },
] as const satisfies WorkgroupTile[];
export const SPLIT_TILE: Tile = { kind: "split", rows: 4, columns: 16, threads: 64 };

const corner = (rows: number, columns: number): string => /* wgsl */ `
  let across = (p.outputs + ${columns - 1}u) / ${columns}u;
  let row0 = (group / across) * ${rows}u;
  let column0 = (group % across) * ${columns}u;
  let taps = p.window * p.window;
  let depth = taps * p.quads;`;

/** A thread's `sum`s, vector by vector and then row by row. A loop, because unrolling would double the time to compile. */
const finishing = (rows: number, vectors: number, row: string, column: string): string => /* wgsl */ `
  var sums = array(${unroll(rows * vectors, (i) => `sum${i}`, ", ")});
  for (var v = 0u; v < ${vectors}u && ${column} + 4u * v < p.outputs; v++) {
    let s = scale[(${column}) / 4u + v];
    let b = bias[(${column}) / 4u + v];
    for (var i = 0u; i < ${rows}u && ${row} + i < p.rows; i++) {
      finish(${row} + i, ${column} + 4u * v, sums[v * ${rows}u + i] * s + b);
    }
  }`;

/**
 * For hardware: 8×8 threads stage a tile through workgroup memory, 32 inputs deep. Every tile adds in the same order.
 * With `half`, the weights wait there as f16, which is for formats that it holds exactly.
 */
function workgroupLoop({ rows, columns, half }: WorkgroupTile): string {
  const own = rows / 8;
  const vectors = columns / 32;
  const stored = half ? "vec4h" : "vec4f";
  const staged = (i: number): string => `${8 * i}u + thread / 8u`; // Eight threads stage each row and each column.
  const weights = (v: number): string => unroll(4, (i) => `vec4f(ws[k][c + ${4 * v + i}u])`, ", ");
  return /* wgsl */ `
    var<workgroup> xs: array<array<vec4f, ${rows}>, 8>;
    var<workgroup> ws: array<array<${stored}, ${columns}>, 8>;

    fn main(group: u32, thread: u32) {
      ${corner(rows, columns)}
      ${unroll(own, (i) => `let origin${i} = origin_of(row0 + ${staged(i)});`)}
      let slot = thread % 8u;
      let r = thread / 8u * ${own}u;
      let c = slot * ${4 * vectors}u;
      ${unroll(own * vectors, (i) => `var sum${i} = vec4f();`)}
      for (var k0 = 0u; k0 < depth; k0 += 8u) {
        let along = min(k0 + slot, depth - 1u);
        let tap = along / p.quads;
        let quad = along - tap * p.quads;
        ${unroll(own, (i) => `xs[slot][${staged(i)}] = select(vec4f(), input(pixel_at(origin${i}, tap), quad), k0 + slot < depth);`)}
        ${unroll(columns / 8, (i) => `ws[slot][${staged(i)}] = ${stored}(unpack_w(min(column0 + ${staged(i)}, p.outputs - 1u) * depth + along));`)}
        workgroupBarrier();
        for (var k = 0u; k < 8u; k++) {
          ${unroll(vectors, (v) => `let b${v} = mat4x4f(${weights(v)});`)}
          ${unroll(own, (i) => `let a${i} = xs[k][r + ${i}u]; ${unroll(vectors, (v) => `sum${v * own + i} += a${i} * b${v};`)}`)}
        }
        workgroupBarrier();
      }
      ${finishing(own, vectors, "row0 + r", "column0 + c")}
    }`;
}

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
function registerLoop(tile: Tile & { kind: "registers" }, format: WeightFormat, windowed: boolean): string {
  const { rows, columns, shared } = tile;
  const own = columns / 4; // per thread
  const vectors = own / 4;
  const loaded = shared ? rows / 4 : rows; // rows that one thread loads
  const row = (r: number): string => (shared ? `quadBroadcast(x${r % loaded}, ${Math.floor(r / loaded)})` : `x${r}`);
  const products = (r: number, v: number): string => unroll(4, (i) => `dot(a${r}, w${4 * v + i})`, ", ");
  // A loop carries all the sums, and even one that turns only once doubles the time to compile.
  const eachTap = windowed ? "for (var tap = 0u; tap < taps; tap++)" : "let tap = 0u;";
  const step = /* wgsl */ `
    ${unroll(loaded, (r) => `let x${r} = input(pixel${r}, k);`)}
    ${unroll(rows, (r) => `let a${r} = ${row(r)}; ${unroll(vectors, (v) => `sum${v * rows + r} += vec4f(${products(r, v)});`)}`)}`;
  return /* wgsl */ `
    fn main(group: u32, thread: u32) {
      ${corner(rows, columns)}
      let first = column0 + thread * ${own}u;
      ${unroll(loaded, (r) => `let origin${r} = origin_of(row0 + ${shared ? `thread * ${loaded}u + ` : ""}${r}u);`)}
      ${unroll(own, (c) => `let w_at${c} = min(first + ${c}u, p.outputs - 1u) * depth;`)}
      ${unroll(rows * vectors, (i) => `var sum${i} = vec4f();`)}
      ${eachTap} {
        ${unroll(loaded, (r) => `let pixel${r} = pixel_at(origin${r}, tap);`)}
        ${format === "blocks" ? overBlocks(own, step) : overQuads(own, step)}
      }
      ${finishing(rows, vectors, "row0", "first")}
    }`;
}

/** Runs `step` for each quad `k` of a tap, with each column's weights in `w0`, `w1`, … */
const overQuads = (columns: number, step: string): string => /* wgsl */ `
  for (var k = 0u; k < p.quads; k++) {
    let along = tap * p.quads + k;
    ${unroll(columns, (c) => `let w${c} = unpack_w(w_at${c} + along);`)}
    ${step}
  }`;

/** The same, with each word and each block's scale loaded only once. */
const overBlocks = (columns: number, step: string): string => /* wgsl */ `
  for (var block = 0u; block < p.quads / 8u; block++) {
    ${unroll(columns, (c) => `let at${c} = (w_at${c} / 8u + block) * 5u; let unit${c} = bitcast<f32>(w[at${c} + 4u]) * 0x1p-28f;`)}
    for (var word = 0u; word < 4u; word++) {
      ${unroll(columns, (c) => `let word${c} = w[at${c} + word];`)}
      ${unroll(2, (half) => `{ let k = 8u * block + 2u * word + ${half}u; ${unroll(columns, (c) => `let w${c} = ${signedFields(`word${c}`, 4, 4 * half, `unit${c}`)};`)} ${step} }`)}
    }
  }`;

export function loopFor(tile: Tile, format: WeightFormat, windowed: boolean): string {
  if (tile.kind === "split") return splitLoop;
  return tile.kind === "registers" ? registerLoop(tile, format, windowed) : workgroupLoop(tile);
}
