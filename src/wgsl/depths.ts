/** Unmasking in order of depth. A position has `depth` slots, of which the `hidden` deepest hold the mask. */
import { overElements } from "./elementwise.ts";
import { family, LOWEST } from "./kernel.ts";
import { PURPOSE, random } from "./random.ts";

/** A hidden slot scores its position's weighted density, plus Gumbel noise of its own. */
export const slotScoresKernel = family("slot-scores", () => ({
  buffers: { density: "f32", hidden: "u32", out: "mut f32" },
  params: { count: "u32", positions: "u32", depth: "u32", weight: "f32", seed: "u32", step: "u32" },
  ...overElements(
    /* wgsl */ `
    let row = i / p.depth;
    let key = stream(p.seed, row / p.positions, p.step, row % p.positions, ${PURPOSE.order}u);
    let score = p.weight * density[row] + draw_gumbel(key, i % p.depth);
    out[i] = select(${LOWEST}, score, i % p.depth + hidden[row] >= p.depth);`,
    random,
  ),
}));

/** A position reveals as many of its shallowest hidden slots as it has among the `taken` best. */
export const revealDepthsKernel = family("reveal-depths", () => ({
  buffers: { ranks: "u32", proposal: "u32", ids: "mut u32", hidden: "mut u32", open: "mut u32" },
  params: { count: "u32", depth: "u32", taken: "u32", mask: "u32" },
  ...overElements(/* wgsl */ `
    let row = i * p.depth;
    var left = hidden[i];
    for (var d = 0u; d < p.depth; d++) { left -= u32(ranks[row + d] < p.taken); }
    for (var d = 0u; d < p.depth; d++) { ids[row + d] = select(p.mask, proposal[row + d], d + left < p.depth); }
    hidden[i] = left;
    open[i] = select(0u, p.mask, left > 0u);`),
}));
