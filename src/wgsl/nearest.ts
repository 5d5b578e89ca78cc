/** Nearest-code search: the least |z - c|² is the greatest (z - c/2)·c. */
import { family, LOWEST, unroll } from "./kernel.ts";
import { overRows, type RowLayout } from "./rows.ts";

export const nearestKernel = family("nearest", (layout: RowLayout, width: number) => {
  const vectors = Math.ceil(width / 4);
  const latent = (i: number): string => (i < width ? `z[row * ${width}u + ${i}u]` : "0.0");
  return {
    buffers: { z: "f32", codebook: "vec4f", out: "mut u32" },
    params: { rows: "u32", codes: "u32" },
    ...overRows(
      layout,
      /* wgsl */ `
      fn closeness(latent: vec4f, code: vec4f) -> f32 { return dot(latent - 0.5 * code, code); }

      fn each_row(row: u32, lane: u32) {
        ${unroll(vectors, (v) => `let z${v} = vec4f(${unroll(4, (i) => latent(4 * v + i), ", ")});`)}
        var best = Best(${LOWEST}, 0u);
        for (var code = lane; code < p.codes; code += LANES) {
          let score = ${unroll(vectors, (v) => `closeness(z${v}, codebook[code * ${vectors}u + ${v}u])`, " + ")};
          best = better(best, Best(score, code));
        }
        best = row_best(best, lane);
        if (lane == 0u) { out[row] = best.index; }
      }`,
    ),
  };
});
