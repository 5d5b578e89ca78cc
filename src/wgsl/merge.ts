/**
 * Token merging (Bolya and Hoffman, 2023). `order` lists a sequence's positions, destinations first and then
 * sources. A token's slot is its place in the shorter sequence.
 */
import { overElements } from "./elementwise.ts";
import { family, LOWEST } from "./kernel.ts";
import { overRows, type RowLayout } from "./rows.ts";

/** Per source: the destination that is nearest by cosine, and that cosine. */
export const matchKernel = family("match", (layout: RowLayout) => ({
  buffers: { x: "f32", order: "u32", partner: "mut u32", likeness: "mut f32" },
  params: { rows: "u32", positions: "u32", destinations: "u32", width: "u32" },
  ...overRows(
    layout,
    /* wgsl */ `
    fn each_row(row: u32, lane: u32) {
      let sources = p.positions - p.destinations;
      let first = row / sources * p.positions;
      let own = (first + order[p.destinations + row % sources]) * p.width;
      var best = Best(${LOWEST}, 0u);
      for (var d = lane; d < p.destinations; d += LANES) {
        let other = (first + order[d]) * p.width;
        var sums = vec3f();
        for (var c = 0u; c < p.width; c++) {
          let pair = vec2f(x[own + c], x[other + c]);
          sums += pair.xxy * pair.xyy;
        }
        best = better(best, Best(sums.y * inverseSqrt(max(sums.x * sums.z, 1e-30)), d));
      }
      best = row_best(best, lane);
      if (lane == 0u) { partner[row] = best.index; likeness[row] = best.score; }
    }`,
  ),
}));

/** The `merged` sources with the best matches share their partners' slots. The rest follow, best first. */
export const slotsKernel = family("slots", () => ({
  buffers: { order: "u32", partner: "u32", likeness: "f32", slots: "mut u32" },
  params: { count: "u32", positions: "u32", destinations: "u32", merged: "u32" },
  ...overElements(/* wgsl */ `
    let listed = i % p.positions;
    var slot = listed;
    if (listed >= p.destinations) {
      let sources = p.positions - p.destinations;
      let first = i / p.positions * sources;
      let own = first + listed - p.destinations;
      var rank = 0u;
      for (var other = first; other < first + sources; other++) {
        rank += u32(likeness[other] > likeness[own] || (likeness[other] == likeness[own] && other < own));
      }
      slot = select(p.destinations + rank - p.merged, partner[own], rank < p.merged);
    }
    slots[i - listed + order[listed]] = slot;`),
}));

/** The mean of each slot's rows. If `batched` is 0, all sequences read the same rows. */
export const mergeKernel = family("merge", () => ({
  buffers: { x: "f32", slots: "u32", out: "mut f32" },
  params: { count: "u32", positions: "u32", length: "u32", width: "u32", batched: "u32" },
  ...overElements(/* wgsl */ `
    let first = i / p.width / p.length * p.positions;
    let slot = i / p.width % p.length;
    var sums = vec2f();
    for (var t = 0u; t < p.positions; t++) {
      if (slots[first + t] == slot) { sums += vec2f(x[(first * p.batched + t) * p.width + i % p.width], 1.0); }
    }
    out[i] = sums.x / sums.y;`),
}));

/** Adds to each token its slot's row. */
export const unmergeKernel = family("unmerge", () => ({
  buffers: { x: "f32", slots: "u32", residual: "f32", out: "mut f32" },
  params: { count: "u32", positions: "u32", length: "u32", width: "u32" },
  ...overElements(/* wgsl */ `
    let row = i / p.width;
    out[i] = residual[i] + x[(row / p.positions * p.length + slots[row]) * p.width + i % p.width];`),
}));
