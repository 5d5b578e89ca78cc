/** Layer and RMS normalisation over the last axis. */
import { family } from "./kernel.ts";
import { overRows, type RowLayout } from "./rows.ts";

export const normKernel = family("norm", (layout: RowLayout) => ({
  buffers: { x: "f32", gain: "f32", bias: "f32", out: "mut f32" },
  params: { rows: "u32", width: "u32", centred: "u32", epsilon: "f32" },
  ...overRows(
    layout,
    /* wgsl */ `
    fn each_row(row: u32, lane: u32) {
      let at = row * p.width;
      var mean = 0.0;
      if (p.centred != 0u) {
        var sum = 0.0;
        for (var i = lane; i < p.width; i += LANES) { sum += x[at + i]; }
        mean = row_sum(sum, lane) / f32(p.width);
      }
      // A second pass, because E[x²] - E[x]² cancels when the mean is large.
      var squares = 0.0;
      for (var i = lane; i < p.width; i += LANES) { let d = x[at + i] - mean; squares += d * d; }
      let scale = inverseSqrt(row_sum(squares, lane) / f32(p.width) + p.epsilon);
      for (var i = lane; i < p.width; i += LANES) { out[at + i] = (x[at + i] - mean) * scale * gain[i] + bias[i]; }
    }`,
  ),
}));
