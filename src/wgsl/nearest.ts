/** Nearest-code search: the least |z - c|² is the greatest (z - c/2)·c. */
import { family, LOWEST, unroll } from "./kernel.ts";
import { overRows, type RowLayout } from "./rows.ts";

/** Holds a row of z in registers, as `z0`, `z1`, …, and gives a search among the codes from `first` on. */
function searching(width: number) {
  const vectors = Math.ceil(width / 4);
  const latent = (i: number): string => (i < width ? `z[row * ${width}u + ${i}u]` : "0.0");
  const part = (code: string, v: number): string => `codebook[(first + ${code}) * ${vectors}u + ${v}u]`;
  return {
    helpers: "fn closeness(latent: vec4f, code: vec4f) -> f32 { return dot(latent - 0.5 * code, code); }",
    load: unroll(
      vectors,
      (v) => `var z${v} = vec4f(${unroll(4, (i) => latent(4 * v + i), ", ")}); watch(dot(z${v}, z${v}));`,
    ),
    search: /* wgsl */ `
      var best = Best(${LOWEST}, 0u);
      for (var code = lane; code < p.codes; code += LANES) {
        best = better(best, Best(${unroll(vectors, (v) => `closeness(z${v}, ${part("code", v)})`, " + ")}, code));
      }
      best = row_best(best, lane);`,
    subtract: unroll(vectors, (v) => `z${v} -= ${part("best.index", v)};`),
  };
}

/** If `own`, each row has a codebook to itself. */
export const nearestKernel = family("nearest", (layout: RowLayout, width: number) => {
  const { helpers, load, search } = searching(width);
  return {
    buffers: { z: "f32", codebook: "vec4f", out: "mut u32" },
    params: { rows: "u32", codes: "u32", own: "u32" },
    ...overRows(
      layout,
      /* wgsl */ `${helpers}
      fn each_row(row: u32, lane: u32) {
        let first = p.own * row * p.codes;
        ${load}
        ${search}
        if (lane == 0u) { out[row] = best.index; }
      }`,
    ),
  };
});

/** Each depth has its own codebook, and codes what those before it left. Ids that are `given` stay, and take nothing. */
export const residualKernel = family("residual", (layout: RowLayout, width: number, partial: boolean) => {
  const { helpers, load, search, subtract } = searching(width);
  return {
    buffers: { z: "f32", codebook: "vec4f", given: partial && "u32", out: "mut u32" },
    params: { rows: "u32", codes: "u32", depth: "u32" },
    ...overRows(
      layout,
      /* wgsl */ `${helpers}
      fn each_row(row: u32, lane: u32) {
        ${load}
        for (var depth = 0u; depth < p.depth; depth++) {
          let at = row * p.depth + depth;
          let first = depth * p.codes;
          var id = ${partial ? "given[at]" : "p.codes"};
          if (id >= p.codes) {
            ${search}
            ${subtract}
            id = best.index;
          }
          if (lane == 0u) { out[at] = id; }
        }
      }`,
    ),
  };
});
