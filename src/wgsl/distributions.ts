/** Kernels that turn rows of logits into distributions, and reshape those before a token is drawn. */
import { overElements } from "./elementwise.ts";
import { family, LOWEST } from "./kernel.ts";
import { normal, PURPOSE, random } from "./random.ts";
import { overRows, type RowLayout } from "./rows.ts";

export const LOGIT_PARAMS = {
  rows: "u32",
  positions: "u32",
  codes: "u32",
  guided: "u32",
  guidance: "f32",
  slope: "f32", // How much more guidance each position has than the one before.
  sharpness: "f32", // 1 / temperature
} as const;

/** If guided, `logits` holds every row twice: with the attributes, and then without. */
const guidedLogit = /* wgsl */ `
  fn logit(row: u32, code: u32) -> f32 {
    var value = logits[row * p.codes + code];
    if (p.guided != 0u) {
      let open = logits[(p.rows + row) * p.codes + code];
      value = open + (p.guidance + p.slope * f32(row % p.positions)) * (value - open);
    }
    watch(value);
    return value * p.sharpness;
  }`;

export const logitRows = /* wgsl */ `
  ${guidedLogit}
  fn top_of(row: u32, lane: u32) -> Best {
    var top = Best(${LOWEST}, 0u);
    for (var code = lane; code < p.codes; code += LANES) { top = better(top, Best(logit(row, code), code)); }
    return row_best(top, lane);
  }
  // Not logit - peak, which a compiler may fuse with the product, and so magnify its rounding by the sharpness.
  fn weight(row: u32, code: u32, peak: f32) -> f32 {
    let value = logit(row, code);
    return select(exp(max(value - peak, -80.0)), 1.0, value >= peak);
  }
  fn mass_of(row: u32, lane: u32, peak: f32) -> f32 {
    var mass = 0.0;
    for (var code = lane; code < p.codes; code += LANES) { mass += weight(row, code, peak); }
    return row_sum(mass, lane);
  }`;

/** The softmax of each masked row. A row that has its token is certain of it. */
export const probabilitiesKernel = family("probabilities", (layout: RowLayout) => ({
  buffers: { logits: "f32", tokens: "u32", out: "mut f32" },
  params: { ...LOGIT_PARAMS, mask: "u32" },
  ...overRows(
    layout,
    /* wgsl */ `
    ${logitRows}
    fn each_row(row: u32, lane: u32) {
      let token = tokens[row];
      let peak = top_of(row, lane).score;
      let mass = mass_of(row, lane, peak);
      for (var code = lane; code < p.codes; code += LANES) {
        out[row * p.codes + code] = select(weight(row, code, peak) / mass, f32(code == token), token < p.mask);
      }
    }`,
  ),
}));

/** The log-softmax of each row, at the token in that row's position. */
export const logProbabilityKernel = family("log-probability", (layout: RowLayout) => ({
  buffers: { logits: "f32", tokens: "u32", out: "mut f32" },
  params: LOGIT_PARAMS,
  ...overRows(
    layout,
    /* wgsl */ `
    ${logitRows}
    fn each_row(row: u32, lane: u32) {
      let peak = top_of(row, lane).score;
      let mass = mass_of(row, lane, peak);
      if (lane == 0u) { out[row] = logit(row, tokens[row % p.positions]) - peak - log(mass); }
    }`,
  ),
}));

/** Guided logits plus Gaussian noise. */
export const perturbKernel = family("perturb", () => ({
  buffers: { logits: "f32", out: "mut f32" },
  params: { ...LOGIT_PARAMS, count: "u32", deviation: "f32", seed: "u32", step: "u32" },
  ...overElements(
    /* wgsl */ `
    let row = i / p.codes;
    let key = stream(p.seed, row / p.positions, p.step, row % p.positions, ${PURPOSE.noise}u);
    out[i] = logit(row, i % p.codes) + p.deviation * draw_normal(key, i % p.codes);`,
    random + normal + guidedLogit,
  ),
}));

const safeLog = "fn safe_log(probability: f32) -> f32 { return log(max(probability, 1e-30)); }";

/** Per masked row: KL(now ‖ before), and the sum of |now − before|. */
export const movementKernel = family("movement", (layout: RowLayout) => ({
  buffers: { now: "f32", before: "f32", tokens: "u32", out: "mut vec2f" },
  params: { rows: "u32", codes: "u32" },
  ...overRows(
    layout,
    /* wgsl */ `
    ${safeLog}
    fn each_row(row: u32, lane: u32) {
      var sums = vec2f();
      for (var at = row * p.codes + lane; at < (row + 1u) * p.codes; at += LANES) {
        sums += vec2f(now[at] * (safe_log(now[at]) - safe_log(before[at])), abs(now[at] - before[at]));
      }
      let movement = vec2f(row_sum(sums.x, lane), row_sum(sums.y, lane));
      if (lane == 0u) { out[row] = select(movement, vec2f(-(${LOWEST})), tokens[row] < p.codes); }
    }`,
  ),
}));

/** Logits to draw from: |now − before| in each picture's `still` least moved rows, and an extrapolation elsewhere. */
export const reviseKernel = family("revise", (layout: RowLayout) => ({
  buffers: { now: "f32", before: "f32", movement: "vec2f", out: "mut f32" },
  params: { rows: "u32", positions: "u32", codes: "u32", still: "u32", momentum: "f32" },
  ...overRows(
    layout,
    /* wgsl */ `
    ${safeLog}
    fn each_row(row: u32, lane: u32) {
      let own = movement[row];
      var rank = 0u;
      for (var other = row - row % p.positions; other < row - row % p.positions + p.positions; other++) {
        rank += u32(movement[other].x < own.x || (movement[other].x == own.x && other < row));
      }
      for (var at = row * p.codes + lane; at < (row + 1u) * p.codes; at += LANES) {
        let change = now[at] - before[at];
        // A difference this small is rounding, and says nothing about the codes.
        let differential = select(now[at], abs(change), own.y > 1e-4);
        out[at] = safe_log(select(now[at] + p.momentum * change, differential, rank < p.still));
      }
    }`,
  ),
}));

/** Copies the masked rows. */
export const rememberKernel = family("remember", () => ({
  buffers: { now: "f32", tokens: "u32", history: "mut f32" },
  params: { count: "u32", codes: "u32" },
  ...overElements("if (tokens[i / p.codes] >= p.codes) { history[i] = now[i]; }"),
}));
