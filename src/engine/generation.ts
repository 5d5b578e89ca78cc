/** What every generator's run has in common: pacing the steps, previews, and reading the result. */
import type { Generation, Preview } from "../types.ts";
import { codeOf } from "./coding.ts";
import { restoreUnpainted } from "./editing/repaint.ts";
import { type Start, startOf } from "./editing/start.ts";
import type { Request } from "./generators/generator.ts";
import { type Gpu, READS_IN_FLIGHT } from "./gpu/gpu.ts";
import type { Tensor } from "./gpu/tensor.ts";
import { type Grid, imageOf, unbatch } from "./images/grid.ts";
import type { Job } from "./job.ts";
import type { Loaded } from "./models.ts";
import { toPixels } from "./ops/elementwise.ts";
import type { Plan } from "./plan.ts";
import { guidanceBranches } from "./sampling/guidance.ts";
import type { Step } from "./sampling/step.ts";

type Pair = Required<Loaded>;

/** Decodes a step's guess, and reads it back together with the step's tokens. */
async function look(
  pair: Pair,
  { scale, size, edit }: Plan,
  { step, steps, guess, tokens, soft }: Step,
): Promise<[Preview, Grid[]]> {
  const { grid, codes } = pair.generator.network;
  const { gpu } = guess;
  const { decode, decodeSoft } = pair.tokenizer.network;
  const shape = [guess.dim(0), grid, grid];
  const draw = (): Tensor =>
    toPixels(soft ? decodeSoft(soft.view(...shape, codes), scale) : decode(guess.view(...shape), scale));
  const [pixels, ids] = await gpu.scope(() => gpu.read(draw(), tokens));
  const images = unbatch(pixels, size * scale, size * scale).map(imageOf);
  if (edit?.painted) for (const image of images) restoreUnpainted(image, edit.original, edit.painted);
  const grids = unbatch(ids, grid, grid);
  return [
    { step, steps, images, decided: grids.map(({ cells }) => Uint8Array.from(cells, (id) => Number(id < codes))) },
    grids,
  ];
}

function requestOf(gpu: Gpu, { generator, tokenizer }: Pair, { options, seed, count }: Plan, start: Start): Request {
  const { grid, codes } = generator.network;
  const grids = (): Tensor => gpu.upload(start.grids, [count, grid * grid]);
  return {
    options,
    seed,
    canvas: { start: grids(), tokens: grids(), mask: codes, open: start.open },
    attributes: guidanceBranches(gpu, generator.manifest.conditions, start.conditions),
    paint: (probabilities) => tokenizer.network.decodeSoft(probabilities.view(count, grid, grid, codes), 1),
  };
}

export function generate(gpu: Gpu, pair: Pair, plan: Plan, { signal, on }: Job): Promise<Generation> {
  const { seed, size } = plan;
  return gpu.run(async () => {
    signal.throwIfAborted();
    const start = await startOf(gpu, pair, plan, signal);
    const request = requestOf(gpu, pair, plan, start);
    const { tokens } = request.canvas;

    const late = new Set<Promise<unknown>>();
    let last: Step = { step: 0, steps: 0, networkCalls: 0, guess: tokens, tokens };
    for (last of start.open ? pair.generator.network.sample(request) : []) {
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

    const result = { ...last, guess: last.tokens, soft: undefined };
    const [[finished, grids]] = await Promise.all([look(pair, plan, result), ...late]);
    void on.step?.({ step: last.step, steps: last.steps });
    void on.preview?.(finished);
    const codes = grids.map((grid) => codeOf(pair.tokenizer, grid, size, size));
    return {
      images: finished.images,
      tokens: grids.map(({ cells }) => cells),
      codes,
      conditions: start.conditions,
      seed,
      networkCalls: last.networkCalls,
    };
  });
}
