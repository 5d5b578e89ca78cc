/** What every generator's run has in common: pacing the steps, previews, and reading the result. */
import type { Generation, Preview } from "../types.ts";
import { codeOf } from "./coding.ts";
import { restoreUnpainted } from "./editing/repaint.ts";
import { startOf } from "./editing/start.ts";
import { type Gpu, READS_IN_FLIGHT } from "./gpu/gpu.ts";
import type { Tensor } from "./gpu/tensor.ts";
import { type Grid, imageOf, unbatch } from "./images/grid.ts";
import type { Job } from "./job.ts";
import type { Loaded } from "./models.ts";
import { toPixels } from "./ops/elementwise.ts";
import { type Plan, planOf } from "./plan.ts";
import { encodeCondition } from "./sampling/conditions.ts";
import type { Step } from "./sampling/masked.ts";

type Pair = Required<Loaded>;

/** Decodes a step's guess, and reads it back together with the step's tokens. */
async function look(
  pair: Pair,
  { scale, size, edit }: Plan,
  { step, steps, guess, tokens }: Step,
): Promise<[Preview, Grid[]]> {
  const { grid, codes } = pair.generator.network;
  const { gpu } = guess;
  const draw = (): Tensor => toPixels(pair.tokenizer.network.decode(guess.view(guess.dim(0), grid, grid), scale));
  const [pixels, ids] = await gpu.scope(() => gpu.read(draw(), tokens));
  const images = unbatch(pixels, size * scale, size * scale).map(imageOf);
  if (edit?.painted) for (const image of images) restoreUnpainted(image, edit.original, edit.painted);
  const grids = unbatch(ids, grid, grid);
  return [
    { step, steps, images, decided: grids.map(({ cells }) => Uint8Array.from(cells, (id) => Number(id < codes))) },
    grids,
  ];
}

export async function generate(
  gpu: Gpu,
  pair: Pair,
  given: Record<string, unknown>,
  { signal, on }: Job,
): Promise<Generation> {
  const plan = await planOf(pair, given);
  const { seed, count, size, options } = plan;
  const { network, manifest } = pair.generator;
  return gpu.run(async () => {
    signal.throwIfAborted();
    const { grids: start, open, conditions } = await startOf(gpu, pair, plan, signal);
    const tokens = gpu.upload(start, [count, network.grid ** 2]);
    const guided = conditions.some((choice) => Object.keys(choice).length > 0);
    const branches = (guided ? [conditions, conditions.map(() => ({}))] : [conditions]).map((branch) =>
      branch.map((choice) => encodeCondition(manifest.conditions, choice)),
    );

    const late = new Set<Promise<unknown>>();
    let last: Step = { step: 0, steps: 0, networkCalls: 0, guess: tokens, tokens };
    for (last of network.sample({ options, seed, branches, tokens, open })) {
      const { step, steps } = last;
      if (on.preview && step < steps && late.size < READS_IN_FLIGHT - 1) {
        // Not awaited. If the read fails, so does the final one, and that rejects the call.
        const shown = look(pair, plan, last).then(
          ([preview]) => on.preview?.(preview),
          () => {},
        );
        late.add(shown);
        void shown.finally(() => late.delete(shown));
      }
      await gpu.pace();
      signal.throwIfAborted();
      if (step > 1) void on.step?.({ step: step - 1, steps }); // Pacing has waited for the step before this one.
    }

    const [[finished, grids]] = await Promise.all([look(pair, plan, last), ...late]);
    void on.step?.({ step: last.step, steps: last.steps });
    void on.preview?.(finished);
    const codes = grids.map((grid) => codeOf(pair.tokenizer, grid, size, size));
    return {
      images: finished.images,
      tokens: grids.map(({ cells }) => cells),
      codes,
      conditions,
      seed,
      networkCalls: last.networkCalls,
    };
  });
}
