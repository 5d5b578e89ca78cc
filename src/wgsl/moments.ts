/** Norms that look across a whole picture. Each becomes a table of C scales and C shifts, as AdaLN's are. */
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";
import { overRows, type RowLayout } from "./rows.ts";

/** [lines, length, C] to [lines, C] means and variances, written from `start` on. */
export const momentsKernel = family("moments", () => ({
  buffers: { x: "f32", out: "mut vec2f" },
  params: { count: "u32", length: "u32", channels: "u32", start: "u32" },
  ...overElements(/* wgsl */ `
    let at = i / p.channels * p.length * p.channels + i % p.channels;
    var sum = 0.0;
    for (var n = 0u; n < p.length; n++) { sum += x[at + n * p.channels]; }
    let mean = sum / f32(p.length);
    var squares = 0.0;
    for (var n = 0u; n < p.length; n++) { let d = x[at + n * p.channels] - mean; squares += d * d; }
    watch(squares);
    out[p.start + i] = vec2f(mean, squares / f32(p.length));`),
}));

/** GroupNorm (Wu and He, 2018), from the moments of one picture's lines. A row is a group. */
export const groupNormKernel = family("group-norm", (layout: RowLayout) => ({
  buffers: { moments: "vec2f", gain: "f32", bias: "f32", table: "mut f32" },
  params: { rows: "u32", lines: "u32", channels: "u32", epsilon: "f32" },
  ...overRows(
    layout,
    /* wgsl */ `
    fn each_row(row: u32, lane: u32) {
      let own = p.channels / p.rows;
      let count = p.lines * own;
      var sum = 0.0;
      for (var i = lane; i < count; i += LANES) { sum += moments[i / own * p.channels + row * own + i % own].x; }
      let mean = row_sum(sum, lane) / f32(count);
      var spread = 0.0;
      for (var i = lane; i < count; i += LANES) {
        let line = moments[i / own * p.channels + row * own + i % own];
        spread += line.y + (line.x - mean) * (line.x - mean);
      }
      let scale = inverseSqrt(row_sum(spread, lane) / f32(count) + p.epsilon);
      for (var c = row * own + lane; c < (row + 1u) * own; c += LANES) {
        table[c] = scale * gain[c] - 1.0;
        table[p.channels + c] = bias[c] - mean * scale * gain[c];
      }
    }`,
  ),
}));

/** Global response normalisation (Woo et al., 2023), from each picture's moments. A row is a picture. */
export const responseNormKernel = family("response-norm", (layout: RowLayout) => ({
  buffers: { moments: "vec2f", gamma: "f32", beta: "f32", table: "mut f32" },
  params: { rows: "u32", length: "u32", channels: "u32" },
  ...overRows(
    layout,
    /* wgsl */ `
    fn response(at: u32) -> f32 { let m = moments[at]; return sqrt(f32(p.length) * (m.y + m.x * m.x)); }
    fn each_row(row: u32, lane: u32) {
      let at = row * p.channels;
      var sum = 0.0;
      for (var c = lane; c < p.channels; c += LANES) { sum += response(at + c); }
      let mean = row_sum(sum, lane) / f32(p.channels);
      for (var c = lane; c < p.channels; c += LANES) {
        table[2u * at + c] = gamma[c] * response(at + c) / (mean + 1e-6);
        table[2u * at + p.channels + c] = beta[c];
      }
    }`,
  ),
}));
