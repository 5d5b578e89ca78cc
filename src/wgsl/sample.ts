/** Drawing tokens from guided logits. */
import { LOGIT_PARAMS, logitRows } from "./distributions.ts";
import { family, LOWEST } from "./kernel.ts";
import { PURPOSE, random } from "./random.ts";
import { overRows, type RowLayout } from "./rows.ts";

const proposing = /* wgsl */ `
  fn token_of(row: u32, lane: u32) -> u32 { return tokens[row]; }
  fn keep(row: u32, token: u32, score: f32) { guess[row] = token; confidence[row] = score; }`;

const placing = /* wgsl */ `
  fn place_of(row: u32) -> u32 { return row / p.positions * p.length + cells[row % p.listed]; }
  // Through a reduction, since a barrier may not depend on what a writable buffer holds.
  fn token_of(row: u32, lane: u32) -> u32 { return row_best(Best(0.0, tokens[place_of(row)]), lane).index; }
  fn keep(row: u32, token: u32, score: f32) { tokens[place_of(row)] = token; }`;

/**
 * Draws a token for each masked position by the Gumbel-max trick, and scores it by ln p plus noise. If `placed`, the
 * rows are for some cells of the tokens, which it draws in place and does not score.
 */
export const sampleKernel = family("sample", (layout: RowLayout, placed: boolean) => ({
  buffers: {
    logits: "f32",
    cells: placed && "u32",
    tokens: placed ? "mut u32" : "u32",
    guess: !placed && "mut u32",
    confidence: !placed && "mut f32",
  },
  params: {
    ...LOGIT_PARAMS,
    top_k: "u32",
    top_p: "f32",
    order_noise: "f32",
    seed: "u32",
    step: "u32",
    length: "u32",
    listed: "u32",
  },
  ...overRows(
    layout,
    /* wgsl */ `
    ${random}
    ${logitRows}
    ${placed ? placing : proposing}

    // Maps floats to integers in the same order.
    fn rank_of(value: f32) -> u32 {
      let bits = bitcast<u32>(value);
      return select(bits | 0x80000000u, ~bits + 1u, bits >= 0x80000000u);
    }

    // How many codes rank at or above the floor or, if weighted, their unnormalised probability.
    fn measure(row: u32, lane: u32, floor: u32, peak: f32, weighted: bool) -> f32 {
      var sum = 0.0;
      for (var code = lane; code < p.codes; code += LANES) {
        let value = logit(row, code);
        sum += select(0.0, select(1.0, exp(value - peak), weighted), rank_of(value) >= floor);
      }
      return row_sum(sum, lane);
    }

    // The highest floor whose measure reaches the goal, found bit by bit. It needs no sort, and keeps ties.
    fn find_floor(row: u32, lane: u32, goal: f32, peak: f32, weighted: bool) -> u32 {
      var floor = 0u;
      for (var bit = 0x80000000u; bit > 0u; bit >>= 1u) {
        floor |= select(0u, bit, measure(row, lane, floor | bit, peak, weighted) >= goal);
      }
      return floor;
    }

    fn each_row(row: u32, lane: u32) {
      let token = token_of(row, lane);
      if (token < p.codes) {
        if (lane == 0u) { keep(row, token, -(${LOWEST})); }
        return;
      }
      let top = top_of(row, lane);

      var floor = 0u;
      if (p.top_k > 0u && p.top_k < p.codes) { floor = find_floor(row, lane, f32(p.top_k), top.score, false); }
      if (p.top_p < 1.0) {
        let goal = p.top_p * measure(row, lane, floor, top.score, true);
        floor = max(floor, find_floor(row, lane, goal, top.score, true));
      }

      let image = row / p.positions;
      let position = row % p.positions;
      let key = stream(p.seed, image, p.step, position, ${PURPOSE.token}u);
      var drawn = Best(${LOWEST}, top.index);
      var mass = 0.0;
      for (var code = lane; code < p.codes; code += LANES) {
        let value = logit(row, code);
        // Gumbel draws lie in (-3, 17), so a code 20 below the top can never win. The top one always takes part.
        if (code == top.index || (rank_of(value) >= floor && value > top.score - 20.0)) {
          mass += exp(value - top.score);
          drawn = better(drawn, Best(value + draw_gumbel(key, code), code));
        }
      }
      drawn = row_best(drawn, lane);
      let log_p = logit(row, drawn.index) - top.score - log(row_sum(mass, lane));
      if (lane == 0u) {
        let noise = draw_gumbel(stream(p.seed, image, p.step, position, ${PURPOSE.order}u), 0u);
        keep(row, drawn.index, log_p + p.order_noise * noise);
      }
    }`,
  ),
}));
