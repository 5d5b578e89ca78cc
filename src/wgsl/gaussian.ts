/** Standard normal draws on [B, T, D]. */
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";
import { normal, PURPOSE, random } from "./random.ts";

export const gaussianKernel = family("gaussian", () => ({
  buffers: { out: "mut f32" },
  params: { count: "u32", positions: "u32", width: "u32", seed: "u32", step: "u32" },
  ...overElements(
    /* wgsl */ `
    let row = i / p.width;
    out[i] = draw_normal(stream(p.seed, row / p.positions, p.step, row % p.positions, ${PURPOSE.noise}u), i % p.width);`,
    random + normal,
  ),
}));
