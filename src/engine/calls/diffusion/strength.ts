/** How much of its schedule an edit runs. */
import { checkNumber, invalid } from "../../../contract/options.ts";
import type { Options } from "../../../contract/types.ts";
import type { DiffusionNetwork } from "../../published/diffusion.ts";

const SHARE = { type: "number", min: 0, max: 1, default: 1 } as const;

/** The strength, and the options with steps that suit it. At 0 the plan opens nothing, and needs no schedule. */
export function checkStrength(
  network: DiffusionNetwork,
  options: Options,
  given: Record<string, unknown>,
): { options: Options; strength: number } {
  const asked = given.strength === undefined ? undefined : checkNumber("strength", given.strength, SHARE);
  if (asked !== undefined && given.image === undefined)
    throw invalid("strength edits a picture. Pass that picture as image.");
  if (!network.strength || given.image === undefined || asked === 0) return { options, strength: 1 };
  const { steps, strength } = network.strength.settle(options, {
    steps: given.steps as number | undefined,
    strength: asked,
    masked: given.mask !== undefined,
  });
  return { options: { ...options, steps }, strength };
}
