/** The share of the tokens that is masked at progress t. */
export const SCHEDULES = {
  cosine: (t: number) => Math.cos((Math.PI / 2) * t),
  linear: (t: number) => 1 - t,
  "(1-t)^rho": (t: number, rho: number) => (1 - t) ** rho,
  "1-t^rho": (t: number, rho: number) => 1 - t ** rho,
};

export type Schedule = keyof typeof SCHEDULES;

/** Settles cases such as 64·cos(π/3), which rounding would leave to each platform's cosine. */
export const NUDGE = 1e-6;

/**
 * How many of `tokens` stay masked after each step. Every step decides at least one token, so there are never
 * more steps than tokens, and the last leaves none.
 */
export function maskCounts(tokens: number, wantedSteps: number, schedule: Schedule = "cosine", rho = 1): number[] {
  const steps = Math.min(wantedSteps, tokens);
  let masked = tokens;
  return Array.from({ length: steps }, (_, i) => {
    const wanted = Math.floor(tokens * SCHEDULES[schedule]((i + 1) / steps, rho) + NUDGE);
    masked = Math.max(steps - i - 1, Math.min(masked - 1, wanted));
    return masked;
  });
}
