/** Choosing the tokens that a cached pass recomputes, and joining their results with the stale ones. */
import { overElements } from "./elementwise.ts";
import { family, unroll } from "./kernel.ts";
import { activationElement, loadFour } from "./loaders.ts";
import { overRows, type RowLayout } from "./rows.ts";

/** Four keys of up to this width stay in registers. Wider ones would spill, and are read again for each query. */
const HELD_WIDTH = 32;

/**
 * [B, heads, keys]: attention probabilities, summed over the queries, or over those that are `listed`. They are
 * computed again from the softmaxes' denominators, so no matrix of them is ever held. A thread owns four keys.
 */
export const receivedKernel = family("received", (headWidth: number, aligned: boolean, listed: boolean) => {
  const element = activationElement(aligned);
  const vectors = Math.ceil(headWidth / 4);
  const held = headWidth <= HELD_WIDTH;
  const load = (name: string, at: string, d: string): string => `load_${name}(${at} + ${d}, ${headWidth}u - ${d})`;
  const fourKeys = (d: string): string => `mat4x4f(${unroll(4, (j) => load("k", `k_at[${j}]`, d), ", ")})`;
  const multiply = held
    ? unroll(vectors, (d) => `products += ${load("q", "q_at", `${4 * d}u`)} * k${d};`)
    : `for (var d = 0u; d < ${headWidth}u; d += 4u) { products += ${load("q", "q_at", "d")} * ${fourKeys("d")}; }`;
  return {
    buffers: { q: element, k: element, totals: "f32", ids: listed && "u32", out: "mut f32" },
    params: {
      ...({ count: "u32", heads: "u32", queries: "u32", keys: "u32", summed: "u32", lists: "u32" } as const),
      ...({ scale: "f32", q_offset: "u32", q_stride: "u32", k_offset: "u32", k_stride: "u32" } as const),
    },
    ...overElements(
      /* wgsl */ `
      let fours = (p.keys + 3u) / 4u;
      let head = i / fours;
      let batch = head / p.heads;
      let column = head % p.heads * ${headWidth}u;
      let keys = min(i % fours * 4u + vec4u(0, 1, 2, 3), vec4u(p.keys - 1u));
      let k_at = (batch * p.keys + keys) * p.k_stride + p.k_offset + column;
      ${held ? unroll(vectors, (d) => `let k${d} = ${fourKeys(`${4 * d}u`)};`) : ""}
      var sum = vec4f();
      for (var n = 0u; n < p.summed; n++) {
        let query = ${listed ? "ids[batch % p.lists * p.summed + n]" : "n"};
        let q_at = (batch * p.queries + query) * p.q_stride + p.q_offset + column;
        var products = vec4f();
        ${multiply}
        sum += exp(clamp(products * p.scale - totals[head * p.queries + query], vec4f(-80.0), vec4f()));
      }
      ${unroll(4, (j) => `out[head * p.keys + keys[${j}]] = sum[${j}];`)}`,
      loadFour("q", aligned) + loadFour("k", aligned),
    ),
  };
});

/** [B, heads, keys] to [B, keys]: the sum over the heads, scaled to length 1. */
export const overHeadsKernel = family("over-heads", (layout: RowLayout) => ({
  buffers: { x: "f32", out: "mut f32" },
  params: { rows: "u32", heads: "u32", keys: "u32" },
  ...overRows(
    layout,
    /* wgsl */ `
    fn each_row(row: u32, lane: u32) {
      var squares = 0.0;
      for (var key = lane; key < p.keys; key += LANES) {
        var sum = 0.0;
        for (var head = 0u; head < p.heads; head++) { sum += x[(row * p.heads + head) * p.keys + key]; }
        out[row * p.keys + key] = sum;
        squares += sum * sum;
      }
      let scale = inverseSqrt(max(row_sum(squares, lane), 1e-24));
      for (var key = lane; key < p.keys; key += LANES) { out[row * p.keys + key] *= scale; }
    }`,
  ),
}));

/** Attention received plus weighted age, on a square grid. The best token of each tile is boosted. */
export const importanceKernel = family("importance", () => ({
  buffers: { attention: "f32", computed: "u32", out: "mut f32" },
  params: { count: "u32", side: "u32", step: "u32", ageWeight: "f32", tile: "u32", boost: "f32" },
  ...overElements(
    /* wgsl */ `
    let image = i / (p.side * p.side) * p.side * p.side;
    let corner = vec2u(i / p.side % p.side, i % p.side) / p.tile * p.tile;
    let own = score(i);
    var best = true;
    for (var y = corner.x; y < min(corner.x + p.tile, p.side); y++) {
      for (var x = corner.y; x < min(corner.y + p.tile, p.side); x++) {
        let other = image + y * p.side + x;
        best &= other == i || score(other) < own || (score(other) == own && other > i);
      }
    }
    out[i] = own * select(1.0, 1.0 + p.boost, best);`,
    "fn score(at: u32) -> f32 { return attention[at] + p.ageWeight * f32(p.step - 1u - computed[at]); }",
  ),
}));

const forcedFirst = /* wgsl */ `
  let list = image % p.lists * p.musts;
  for (var n = 0u; n < p.musts; n++) { rank -= ahead(row + forced[list + n], i); }
  for (var n = 0u; n < p.musts; n++) { rank = select(rank, n, row + forced[list + n] == i); }`;

/** Ranks each token: the forced ones first, in their order, and then by score. Ties go to the lowest index. */
export const topKernel = family("top", (forcing: boolean) => ({
  buffers: { scores: "f32", forced: forcing && "u32", ranks: "mut u32", places: "mut u32" },
  params: { count: "u32", positions: "u32", taken: "u32", musts: "u32", lists: "u32" },
  ...overElements(
    /* wgsl */ `
    let image = i / p.positions;
    let row = image * p.positions;
    var rank = p.musts;
    for (var other = row; other < row + p.positions; other++) { rank += ahead(other, i); }
    ${forcing ? forcedFirst : ""}
    ranks[i] = rank;
    if (rank < p.taken) { places[image * p.taken + rank] = i - row; }`,
    "fn ahead(a: u32, b: u32) -> u32 { return u32(scores[a] > scores[b] || (scores[a] == scores[b] && a < b)); }",
  ),
}));

/** Rows that are among the first `taken` by rank replace the cached ones. Then out = x + (1 + gate)·cached. */
export const rejoinKernel = family(
  "rejoin",
  (layout: RowLayout, refreshed: boolean, ranked: boolean, gated: boolean) => ({
    buffers: {
      x: "vec4f",
      fresh: refreshed && "vec4f",
      ranks: ranked && "u32",
      gate: gated && "vec4f",
      cached: "mut vec4f",
      computed: refreshed && "mut u32",
      out: "mut vec4f",
    },
    params: {
      ...({ rows: "u32", quads: "u32", positions: "u32", taken: "u32", step: "u32" } as const),
      ...({ gate_rows: "u32", gate_stride: "u32", gate_offset: "u32" } as const),
    },
    ...overRows(
      layout,
      /* wgsl */ `
    fn each_row(row: u32, lane: u32) {
      let at = row * p.quads;
      let gate_at = row / p.gate_rows * p.gate_stride + p.gate_offset;
      let rank = ${ranked ? "ranks[row]" : "row % p.positions"};
      let fresh_at = (row / p.positions * p.taken + rank) * p.quads;
      ${refreshed ? "if (rank < p.taken && lane == 0u) { computed[row] = p.step; }" : ""}
      for (var quad = lane; quad < p.quads; quad += LANES) {
        var output = cached[at + quad];
        ${refreshed ? "if (rank < p.taken) { output = fresh[fresh_at + quad]; cached[at + quad] = output; }" : ""}
        out[at + quad] = x[at + quad] + ${gated ? "(1.0 + gate[gate_at + quad]) * " : ""}output;
      }
    }`,
    ),
  }),
);
