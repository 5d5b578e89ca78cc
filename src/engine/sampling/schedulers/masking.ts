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

/** How many of so many tokens a schedule leaves masked at progress t. */
export type Masked = (tokens: number, t: number, schedule: Schedule, rho: number) => number;

const exactly: Masked = (tokens, t, schedule, rho) => Math.floor(tokens * SCHEDULES[schedule](t, rho) + NUDGE);

/** diffusers rounds down in f32, and so leaves 127 of 256 tokens masked at cos(π/3). */
export const inSinglePrecision: Masked = (tokens, t, schedule, rho) => {
  const { fround } = Math;
  const share =
    schedule === "cosine" ? Math.cos(fround(fround(t) * fround(Math.PI)) / 2) : SCHEDULES[schedule](fround(t), rho);
  return Math.floor(fround(tokens * fround(share)));
};

/**
 * How many of `tokens` stay masked after each step. Every step decides at least one token, so there are never
 * more steps than tokens, and the last leaves none.
 */
export function maskCounts(
  tokens: number,
  wantedSteps: number,
  schedule: Schedule = "cosine",
  rho = 1,
  wantedAt = exactly,
): number[] {
  const steps = Math.min(wantedSteps, tokens);
  let masked = tokens;
  return Array.from({ length: steps }, (_, i) => {
    const wanted = wantedAt(tokens, (i + 1) / steps, schedule, rho);
    masked = Math.max(steps - i - 1, Math.min(masked - 1, wanted));
    return masked;
  });
}
