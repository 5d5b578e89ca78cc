/** MVQ's two priors: primary codes in reading order, and then the secondary one. The mask is fair coins. */
import { count } from "../../contract/schema.ts";
import type { EditKind } from "../../contract/types.ts";
import type { Parameters } from "../nn/layer.ts";
import { gridCells, rotationsAt } from "../nn/rope.ts";
import { meanToken } from "../ops/elementwise.ts";
import { gather, range, scatter, uploadIds } from "../ops/indexing.ts";
import { randomIds, reveal } from "../ops/masks.ts";
import { sampleAt } from "../ops/sample.ts";
import { drawOptions } from "../sampling/options.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { autoregressive } from "./autoregressive.ts";
import { backboneConfig, tokenTransformer } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";
import { nextTokens } from "./raster.ts";

export const OPTIONS = drawOptions({ guidance: 1.5, temperature: 0.45 });

export const EDITS: EditKind[] = ["layout"];

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = backboneConfig(manifest, { secondaryDepth: count(128), maskLength: count(16) });
  const { codes, maskLength } = config;
  const S = config.grid ** 2;
  const primary = autoregressive(p.at("primary"), config, rotationsAt(p, config, gridCells(config.grid)));
  const secondary = tokenTransformer(p.at("secondary"), { ...config, depth: config.secondaryDepth });

  function* sample({ options, seed, canvas, attributes }: Request<typeof OPTIONS>): Generator<Step> {
    const { tokens, open } = canvas;
    const { device } = canvas.tokens;
    const branches = attributes(options.guidance);
    const cellsFrom = (first: number, length: number) => uploadIds(device, [range(length, first)]);
    const primaries = cellsFrom(0, S);
    const masks = cellsFrom(S + 1, maskLength);
    const first = gather(tokens, primaries);
    // The open tokens are the line's last. Each code among them takes a pass, and the mask one more step.
    const calls = Math.max(0, open - maskLength);
    const after = (step: number): Step => ({
      step,
      steps: calls + 1,
      networkCalls: Math.min(step, calls),
      tokens,
      guess: tokens,
    });

    for (const { step } of nextTokens(primary, primary.start(first, branches), canvas, () => ({ ...options, seed }))) {
      scatter(first, primaries, tokens);
      yield after(step);
    }
    if (calls) {
      device.scope(() =>
        sampleAt(meanToken(secondary(first, branches)), tokens, cellsFrom(S, 1), { ...options, seed, step: S }),
      );
      yield after(calls);
    }
    const mask = gather(tokens, masks);
    const rng = { seed, step: S };
    reveal(randomIds(device, mask.shape, codes, rng), { tokens: mask, mask: codes }, { masked: 1, decoded: 0 }, rng);
    scatter(mask, masks, tokens);
    yield after(calls + 1);
  }

  return { grid: 0, length: S + 1 + maskLength, codes, sample };
}
