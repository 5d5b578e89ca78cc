/** Norms that look across a whole picture. Each becomes a table of C scales and C shifts. */
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";
import { activationElement, loadFour } from "./loaders.ts";
import { overRows, type RowLayout } from "./rows.ts";

export const MOMENTS_WORDS = 3;

/** Of one channel over a run of pixels. `spread` is the sum of the squared distances from the mean. */
const MOMENTS = "struct Moments { count: f32, mean: f32, spread: f32 }";

/**
 * [B, pixels, C] to [B, C, all_runs] moments, from `first_run` on. A thread reads four channels of one run, once, and
 * its neighbours read the same pixels. Welford's update (1962) keeps a large mean from cancelling the spread.
 */
export const momentsKernel = family("moments", (aligned: boolean) => ({
  buffers: { x: activationElement(aligned), out: "mut Moments" },
  params: {
    count: "u32",
    pixels: "u32",
    channels: "u32",
    length: "u32", // of every run but the last
    runs: "u32",
    first_run: "u32",
    all_runs: "u32",
  },
  ...overElements(
    /* wgsl */ `
    let quads = (p.channels + 3u) / 4u;
    let c = 4u * (i % quads);
    let run = i / quads % p.runs;
    let picture = i / quads / p.runs;
    let start = (picture * p.pixels + run * p.length) * p.channels + c;
    let count = min(p.length, p.pixels - run * p.length);
    var mean = vec4f();
    var spread = vec4f();
    for (var n = 0u; n < count; n++) {
      let value = load_x(start + n * p.channels, p.channels - c);
      let distance = value - mean;
      mean += distance * (1.0 / f32(n + 1u));
      spread += distance * (value - mean);
    }
    for (var j = 0u; j < min(4u, p.channels - c); j++) {
      out[(picture * p.channels + c + j) * p.all_runs + p.first_run + run] = Moments(f32(count), mean[j], spread[j]);
    }`,
    `${MOMENTS} ${loadFour("x", aligned)}`,
  ),
}));

/** GroupNorm (Wu and He, 2018), from one picture's moments. A row is a group, whose moments lie together. */
export const groupNormKernel = family("group-norm", (layout: RowLayout) => ({
  buffers: { moments: "Moments", gain: "f32", bias: "f32", table: "mut f32" },
  params: { rows: "u32", runs: "u32", pixels: "u32", channels: "u32", epsilon: "f32" },
  ...overRows(
    layout,
    /* wgsl */ `
    ${MOMENTS}
    fn each_row(row: u32, lane: u32) {
      let own = p.channels / p.rows;
      let start = row * own * p.runs;
      let end = start + own * p.runs;
      let count = f32(own) * f32(p.pixels);
      // Distances from one run's mean add up with less rounding than large means do.
      let pivot = moments[start].mean;
      var sum = 0.0;
      for (var i = start + lane; i < end; i += LANES) { let m = moments[i]; sum += m.count * (m.mean - pivot); }
      let mean = pivot + row_sum(sum, lane) / count;
      var spread = 0.0;
      for (var i = start + lane; i < end; i += LANES) {
        let m = moments[i];
        spread += m.spread + m.count * (m.mean - mean) * (m.mean - mean);
      }
      let variance = row_sum(spread, lane) / count;
      watch(variance);
      let scale = inverseSqrt(variance + p.epsilon);
      for (var c = row * own + lane; c < (row + 1u) * own; c += LANES) {
        table[c] = scale * gain[c];
        table[p.channels + c] = bias[c] - mean * scale * gain[c];
      }
    }`,
  ),
}));

/** Global response normalisation (Woo et al., 2023). A row is a picture. As with AdaLN, one is added to its scales. */
export const responseNormKernel = family("response-norm", (layout: RowLayout) => ({
  buffers: { moments: "Moments", gamma: "f32", beta: "f32", table: "mut f32" },
  params: { rows: "u32", runs: "u32", channels: "u32" },
  ...overRows(
    layout,
    /* wgsl */ `
    ${MOMENTS}
    fn response(channel: u32) -> f32 {
      var squares = 0.0;
      for (var run = 0u; run < p.runs; run++) {
        let m = moments[channel * p.runs + run];
        squares += m.spread + m.count * m.mean * m.mean;
      }
      watch(squares);
      return sqrt(squares);
    }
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
