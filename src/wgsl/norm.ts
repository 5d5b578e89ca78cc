/** Layer and RMS normalisation over the last axis, optionally with a scale and shift per group of rows (AdaLN). */
import { family } from "./kernel.ts";
import { overRows, type RowLayout } from "./rows.ts";

/** A row's mean, or 0 if it is not `centred`, and its mean square about that. */
const moments = /* wgsl */ `
  fn moments_of(at: u32, lane: u32, centred: bool) -> vec2f {
    var mean = 0.0;
    if (centred) {
      var sum = 0.0;
      for (var i = lane; i < p.width; i += LANES) { sum += x[at + i]; }
      mean = row_sum(sum, lane) / f32(p.width);
    }
    // A second pass, because E[x²] - E[x]² cancels when the mean is large.
    var squares = 0.0;
    for (var i = lane; i < p.width; i += LANES) { let d = x[at + i] - mean; squares += d * d; }
    let variance = row_sum(squares, lane) / f32(p.width);
    watch(variance); // An infinite one would give finite zeros.
    return vec2f(mean, variance);
  }`;

export const normKernel = family("norm", (layout: RowLayout, modulated: boolean) => ({
  buffers: { x: "f32", gain: "f32", bias: "f32", modulation: modulated && "f32", out: "mut f32" },
  params: {
    rows: "u32",
    width: "u32",
    centred: "u32",
    epsilon: "f32",
    group_rows: "u32",
    stride: "u32",
    offset: "u32",
  },
  ...overRows(
    layout,
    /* wgsl */ `${moments}
    fn each_row(row: u32, lane: u32) {
      let at = row * p.width;
      let moments = moments_of(at, lane, p.centred != 0u);
      let scale = inverseSqrt(moments.y + p.epsilon);
      let own = row / p.group_rows * p.stride + p.offset;
      for (var i = lane; i < p.width; i += LANES) {
        let y = (x[at + i] - moments.x) * scale * gain[i] + bias[i];
        out[at + i] = ${modulated ? "y * (1.0 + modulation[own + i]) + modulation[own + p.width + i]" : "y"};
      }
    }`,
  ),
}));

/** Divides each row by its standard deviation, and leaves its mean in. */
export const unitVarianceKernel = family("unit-spread", (layout: RowLayout) => ({
  buffers: { x: "f32", out: "mut f32" },
  params: { rows: "u32", width: "u32" },
  ...overRows(
    layout,
    /* wgsl */ `${moments}
    fn each_row(row: u32, lane: u32) {
      let at = row * p.width;
      let scale = inverseSqrt(max(moments_of(at, lane, true).y, 1e-12));
      for (var i = lane; i < p.width; i += LANES) { out[at + i] = x[at + i] * scale; }
    }`,
  ),
}));
