/** What generators share whose tokens are vectors, of values or of ids. Its twin is training/methods/base/latent.py. */
import * as v from "valibot";
import type { Tensor } from "../device/device.ts";
import { checkHeadWidth, LATENT_GRID_SIZES } from "../nn/config.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { gaussian } from "../ops/gaussian.ts";
import { copyInto, gather, range, scatter, uploadIds } from "../ops/indexing.ts";
import type { Canvas } from "../ops/masks.ts";
import { eulerStep } from "../sampling/schedulers/flow-match.ts";
import type { Step } from "../sampling/step.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import type { GridConfig } from "./backbone.ts";
import type { Request } from "./generator.ts";

export type LatentConfig = Omit<GridConfig, "codes"> & { latent: number };

/** The canvas's ids only say which positions are open. `latents` holds the others' words. */
export type LatentRequest<Specs, Tokenizer = TokenizerNetwork> = Request<Specs, Tokenizer> & { latents: Tensor };

/** The backbone's sizes, and the method's `own` entries beside them. */
export function latentConfig<Own extends v.ObjectEntries>(manifest: Manifest, own: Own) {
  type Sizes = LatentConfig & { [Name in keyof Own]: v.InferOutput<Own[Name]> };
  const config = parseConfig(v.strictObject({ ...LATENT_GRID_SIZES, ...own }), manifest) as unknown as Sizes;
  checkHeadWidth(config, manifest);
  return { ...config, conditions: manifest.conditions };
}

/** Per picture, the positions that are open, or those that are kept. */
export const positionsOf = ({ given, mask }: Canvas, open: boolean): number[][] =>
  given.map((grid) => range(grid.length).filter((cell) => (grid[cell] === mask) === open));

/**
 * A flow over the whole grid. `predict` gives the clean latents from the state and the step's
 * number, in `passes` of a network. Kept tokens replace its prediction for them, and so arrive exactly.
 */
export function* denoisingLoop(
  { seed, canvas, latents }: LatentRequest<unknown>,
  timesteps: number[],
  predict: (x: Tensor, step: number) => Tensor,
  passes = 1,
): Generator<Step> {
  const { device } = latents;
  const steps = timesteps.length;
  const kept = canvas.open < latents.dim(1) ? uploadIds(device, positionsOf(canvas, false)) : undefined;
  const finished = device.upload(new Uint32Array(canvas.tokens.size), canvas.tokens.shape);
  const x = gaussian(device, latents.shape, { seed, step: 0 });
  for (const step of range(steps)) {
    device.scope(() => {
      const clean = predict(x, step);
      if (kept) scatter(gather(latents, kept), kept, clean);
      eulerStep(x, clean, timesteps, step);
      copyInto(step + 1 < steps ? clean : x, latents);
    });
    const tokens = step + 1 < steps ? canvas.tokens : finished;
    yield { step: step + 1, steps, networkCalls: passes * (step + 1), tokens, latents };
  }
}
