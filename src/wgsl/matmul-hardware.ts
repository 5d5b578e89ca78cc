/** The product's loops for GPUs. `matmul.ts` lists the functions that they call. */
import { unroll } from "./kernel.ts";
import { type Operands, quadsPerLoad } from "./matmul-operands.ts";
import { corner, eachTap, finishing, SPLIT_TILE, type WorkgroupTile } from "./matmul-tiles.ts";

/** `sum` plus the products of four inputs with four columns' weights. Left to itself, a compiler adds them apart. */
const multiplyAdd = /* wgsl */ `
  fn multiply_add(sum: vec4f, a: vec4f, columns: mat4x4f) -> vec4f {
    let b = transpose(columns);
    return fma(vec4f(a.w), b[3], fma(vec4f(a.z), b[2], fma(vec4f(a.y), b[1], fma(vec4f(a.x), b[0], sum))));
  }`;

/** Of four quads with four, as two sums of eight in f16: a GPU multiplies and adds a pair in one instruction. */
const halfDot = /* wgsl */ `
  fn half_dot(a: mat4x4h, b: mat4x4h) -> f32 {
    var sums = fma(a[0].zw, b[0].zw, a[0].xy * b[0].xy);
    ${unroll(3, (k) => `sums = fma(a[${k + 1}].zw, b[${k + 1}].zw, fma(a[${k + 1}].xy, b[${k + 1}].xy, sums));`)}
    return f32(sums.x + sums.y);
  }`;

/** Eight rows of threads share a tile. Each thread has `own` rows of it, and so many `vectors` of four columns. */
function sharesOf({ rows, columns, threads }: WorkgroupTile) {
  const wide = threads / 8;
  const vectors = columns / 4 / wide;
  return {
    wide,
    vectors,
    own: rows / 8,
    stagedInput: (k: number, i: number): string => `xs[${k}][down + ${8 * i}u]`,
    stagedWeight: (k: number, v: number, c: number): string => `ws[${k}][right + ${(c * columns) / 4 + v * wide}u]`,
  };
}

/** Unrolled, so that every place in workgroup memory is a constant away from the thread's first. */
function multiplyStaged(tile: WorkgroupTile): string {
  const { own, vectors, stagedInput, stagedWeight } = sharesOf(tile);
  const quad = (k: number): string => /* wgsl */ `{
    ${unroll(vectors, (v) => `let b${v} = mat4x4f(${unroll(4, (c) => stagedWeight(k, v, c), ", ")});`)}
    ${unroll(own, (i) => `let a${i} = ${stagedInput(k, i)};`)}
    ${unroll(own * vectors, (i) => `sum${i} = multiply_add(sum${i}, a${i % own}, b${Math.floor(i / own)});`)}
  }`;
  return unroll(tile.quads, quad);
}

/** The same in f16, four quads at a time. The staged weights are in units of `unit`. */
function multiplyStagedHalves(tile: WorkgroupTile, unit: number): string {
  const { own, vectors, stagedInput, stagedWeight } = sharesOf(tile);
  const four = (first: number, quad: (k: number) => string): string =>
    `mat4x4h(${unroll(4, (k) => quad(first + k), ", ")})`;
  const row = (first: number, v: number, i: number): string => /* wgsl */ `{
    let a = ${four(first, (k) => stagedInput(k, i))};
    sum${v * own + i} += ${unit} * vec4f(${unroll(4, (c) => `half_dot(a, b${c})`, ", ")});
  }`;
  // Each vector reads the rows again, since to hold them all would spill.
  const vector = (first: number, v: number): string => /* wgsl */ `{
    ${unroll(4, (c) => `let b${c} = ${four(first, (k) => stagedWeight(k, v, c))};`)}
    ${unroll(own, (i) => row(first, v, i))}
  }`;
  return unroll(tile.quads / 4, (part) => unroll(vectors, (v) => vector(4 * part, v)));
}

/** A compiler keeps an array of more than 16 vectors in scratch memory, so the highest tiles finish in parts. */
function finishStaged(tile: WorkgroupTile): string {
  const { wide, own, vectors } = sharesOf(tile);
  const part = (count: number, first: number): string =>
    finishing(own, count, "row0 + down + 8u * i", `column0 + 4u * (right + ${wide}u * (v + ${first}u))`, first * own);
  return own * vectors <= 16 ? part(vectors, 0) : unroll(vectors, (v) => `{ ${part(1, v)} }`);
}

/**
 * Threads stage a tile's inputs and weights through workgroup memory, and each then multiplies its own
 * part. Every sum takes its terms one by one, so all tiles give the same bits.
 *
 * Neighbouring threads load neighbouring inputs, and touch different banks of workgroup memory: a quad's line there is
 * padded, a thread's rows are eight apart, and column 4j + c waits at place j of the line's quarter c.
 */
export function workgroupLoop(tile: WorkgroupTile, operands: Operands, half: boolean): string {
  const { rows, columns, threads, quads } = tile;
  const { format, whole, windowed } = operands;
  const { wide, own, vectors } = sharesOf(tile);
  const quarter = columns / 4;
  const padding = (half ? 16 : 8) / quads; // The 32 banks hold so many quads.
  const run = quadsPerLoad(operands);
  const lanes = quads / run; // that load one column's weights
  const unit = half && format === "int8" ? 128 : 1; // Whole int8 would soon overflow an f16 sum.
  const eachInput = (line: (i: number, row: string) => string): string =>
    unroll((rows * quads) / threads, (i) => line(i, `x_row + ${(i * threads) / quads}u`));
  const eachWeight = (line: (i: number, place: string) => string): string =>
    unroll((columns * lanes) / threads, (i) => line(i, `(w_place + ${(i * threads) / lanes}u)`));
  const within = (quad: string): string => (whole ? quad : `min(${quad}, p.quads - 1u)`);
  return /* wgsl */ `
    alias Quad = ${half ? "vec4h" : "vec4f"};
    ${half ? halfDot : multiplyAdd}
    var<workgroup> xs: array<array<Quad, ${rows + padding}>, ${quads}>;
    var<workgroup> ws: array<array<Quad, ${columns + padding}>, ${quads}>;

    fn main(group: u32, unbounded: u32) {
      ${corner(tile)}
      let thread = unbounded % ${threads}u; // With its bound known, no index needs a check.
      let down = thread / ${wide}u;
      let right = thread % ${wide}u;
      let x_row = thread / ${quads}u;
      let x_quad = thread % ${quads}u;
      let w_place = thread / ${lanes}u;
      let w_quad = thread % ${lanes}u * ${run}u;
      ${eachInput((i, row) => `let origin${i} = origin_of(row0 + ${row});`)}
      ${eachWeight((i, place) => `let w_at${i} = weights_at(column0 + ${place} % ${quarter}u * 4u + ${place} / ${quarter}u);`)}
      ${unroll(own * vectors, (i) => `var sum${i} = vec4f();`)}
      ${half ? "var peak = 0.0;" : ""}
      ${eachTap(windowed)} {
        ${eachInput((i) => `let x_at${i} = inputs_at(origin${i}, tap);`)}
        for (var k0 = 0u; k0 < p.quads; k0 += ${quads}u) {
          let quad = ${within("k0 + x_quad")};
          let by = modulation_at(quad);
          ${eachInput((i) => `let x${i} = input(${whole ? `x_at${i}` : `select(-1, x_at${i}, k0 + x_quad < p.quads)`}, quad, by);`)}
          ${eachWeight((i) => `let w${i} = weights(w_at${i} + tap * p.quads + ${within("k0 + w_quad")});`)}
          ${half ? eachInput((i) => `peak = max(max(max(max(peak, abs(x${i}.x)), abs(x${i}.y)), abs(x${i}.z)), abs(x${i}.w));`) : ""}
          workgroupBarrier();
          ${eachInput((i, row) => `xs[x_quad][${row}] = Quad(x${i});`)}
          ${eachWeight((i, place) => unroll(run, (j) => `ws[w_quad + ${j}u][${place}] = Quad(w${i}[${j}]) * ${1 / unit};`))}
          workgroupBarrier();
          ${half ? multiplyStagedHalves(tile, unit) : multiplyStaged(tile)}
        }
      }
      ${half ? "watch(peak * 0x1.002p112f); // Infinite if an input was past f16, where some GPUs saturate." : ""}
      ${finishStaged(tile)}
    }`;
}

/**
 * For few rows, where the time goes into reading weights. Sixteen threads share four columns, and read neighbouring
 * weights of each. They add up their sums once, at the end.
 */
export function splitLoop(operands: Operands): string {
  const run = quadsPerLoad(operands);
  const step = (j: number): string => /* wgsl */ `{
    let b = mat4x4f(${unroll(4, (c) => `w${c}[${j}]`, ", ")});
    let by = modulation_at(k + ${j}u);
    ${unroll(4, (r) => `sums[${r}] = multiply_add(sums[${r}], input(x_at${r}, k + ${j}u, by), b);`)}
  }`;
  return /* wgsl */ `
    ${multiplyAdd}
    var<workgroup> parts: array<mat4x4f, 64>;

    fn main(group: u32, thread: u32) {
      ${corner(SPLIT_TILE)}
      let lane = thread % 16u;
      let column = column0 + thread / 16u * 4u;
      var sums = mat4x4f();
      ${eachTap(operands.windowed)} {
        ${unroll(4, (r) => `let x_at${r} = inputs_at(origin_of(row0 + ${r}u), tap);`)}
        ${unroll(4, (c) => `let w_at${c} = weights_at(column + ${c}u) + tap * p.quads;`)}
        for (var k = lane * ${run}u; k < p.quads; k += ${16 * run}u) {
          ${unroll(4, (c) => `let w${c} = weights(w_at${c} + k);`)}
          ${unroll(run, step)}
        }
      }
      parts[thread] = sums;
      workgroupBarrier();
      if (lane >= 4u || row0 + lane >= p.end_row || column >= p.end_column) { return; }
      var sum = vec4f();
      for (var i = 0u; i < 16u; i++) { sum += parts[thread - lane + i][lane]; }
      let by = affine_at(column);
      finish(row0 + lane, column, sum * by[0] + by[1]);
    }`;
}
