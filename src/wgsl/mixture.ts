/** ResGEN's head: z = a(μᵥ + ε) + b, with low-rank means μᵥ = Mᵥμ̃ᵥ + sᵥ. Its twin is training/nn/mixture.py. */
import { overElements } from "./elementwise.ts";
import { family, LOWEST } from "./kernel.ts";
import { normal, PURPOSE, random } from "./random.ts";

export const LEAST_SCALE = 0.05;

/** A row of `outputs` has K logits of π, the K·r values of μ̃, one for a, and the H of b. A thread draws z, and its ln p. */
export const mixtureKernel = family("mixture", () => ({
  buffers: { outputs: "f32", M: "f32", s: "f32", z: "mut f32", density: "mut f32" },
  params: {
    ...({ count: "u32", positions: "u32", components: "u32", rank: "u32", latent: "u32" } as const),
    ...({ temperature: "f32", seed: "u32", step: "u32" } as const),
  },
  ...overElements(
    /* wgsl */ `
    let row = i * (p.components * (1u + p.rank) + 1u + p.latent);
    let b = row + p.components * (1u + p.rank) + 1u;
    let raw = outputs[b - 1u];
    let a = ${LEAST_SCALE} + max(raw, 0.0) + log(1.0 + exp(-min(abs(raw), 80.0)));

    let choosing = stream(p.seed, i / p.positions, p.step, i % p.positions, ${PURPOSE.token}u);
    var chosen = 0u;
    var best = ${LOWEST};
    for (var v = 0u; v < p.components; v++) {
      let score = outputs[row + v] + p.temperature * draw_gumbel(choosing, v);
      chosen = select(chosen, v, score > best);
      best = max(best, score);
    }
    let noising = stream(p.seed, i / p.positions, p.step, i % p.positions, ${PURPOSE.noise}u);
    for (var h = 0u; h < p.latent; h++) {
      z[i * p.latent + h] = a * (mean(row, chosen, h) + p.temperature * draw_normal(noising, h)) + outputs[b + h];
    }

    var joint = ${LOWEST};
    var prior = ${LOWEST};
    for (var v = 0u; v < p.components; v++) {
      var squares = 0.0;
      for (var h = 0u; h < p.latent; h++) {
        let gap = (z[i * p.latent + h] - outputs[b + h]) / a - mean(row, v, h);
        squares += gap * gap;
      }
      joint = log_add(joint, outputs[row + v] - squares / 2.0);
      prior = log_add(prior, outputs[row + v]);
    }
    watch(joint);
    density[i] = joint - prior - f32(p.latent) * (log(a) + ${Math.log(2 * Math.PI) / 2});`,
    /* wgsl */ `${random}${normal}
    fn mean(row: u32, v: u32, h: u32) -> f32 {
      var sum = s[v * p.latent + h];
      for (var r = 0u; r < p.rank; r++) {
        sum += M[(v * p.latent + h) * p.rank + r] * outputs[row + p.components + v * p.rank + r];
      }
      return sum;
    }
    fn log_add(x: f32, y: f32) -> f32 { return max(x, y) + log(1.0 + exp(-min(abs(x - y), 80.0))); }`,
  ),
}));
