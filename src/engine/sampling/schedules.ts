/**
 * How many of `tokens` stay masked after each step, along MaskGIT's cosine. Every step decides at least one
 * token, so there are never more steps than tokens, and the last leaves none.
 */
export function cosineMaskCounts(tokens: number, wantedSteps: number): number[] {
  const steps = Math.min(wantedSteps, tokens);
  let masked = tokens;
  return Array.from({ length: steps }, (_, i) => {
    // The nudge settles cases such as 64·cos(π/3), which rounding would leave to each platform's cosine.
    masked = Math.min(masked - 1, Math.floor(tokens * Math.cos((Math.PI / 2) * ((i + 1) / steps)) + 1e-6));
    return masked;
  });
}
