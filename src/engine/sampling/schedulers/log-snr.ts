/** Steps of variance-preserving Gaussian diffusion, between two noise levels given as log signal-to-noise ratios. */
import type { Update } from "../../ops/diffusion.ts";

/** z = alpha·x + sigma·ε */
export const scalesAt = (logSnr: number): { alpha: number; sigma: number } => ({
  alpha: (1 + Math.exp(-logSnr)) ** -0.5,
  sigma: (1 + Math.exp(logSnr)) ** -0.5,
});

export const SOLVERS = {
  /** A draw from the posterior (Kingma et al., 2021). */
  ancestral(from: number, to: number): Update {
    const t = scalesAt(from);
    const s = scalesAt(to);
    const c = -Math.expm1(from - to);
    return {
      ofState: (t.alpha / s.alpha) * (s.sigma / t.sigma) ** 2,
      ofClean: s.alpha * c,
      ofNoise: s.sigma * Math.sqrt(c),
    };
  },
  /** Keeps the noise that the prediction implies (Song et al., 2021). */
  ddim(from: number, to: number): Update {
    const t = scalesAt(from);
    const s = scalesAt(to);
    return { ofState: s.sigma / t.sigma, ofClean: s.alpha - (s.sigma / t.sigma) * t.alpha, ofNoise: 0 };
  },
};
