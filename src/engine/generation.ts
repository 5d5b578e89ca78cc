/** What every generator's `generate` has in common: checking the call, pacing the steps, previews and the result. */
import type { Generation, Preview } from "../types.ts";
import { codeOf, encode } from "./coding.ts";
import { type Gpu, READS_IN_FLIGHT } from "./gpu/gpu.ts";
import type { Tensor } from "./gpu/tensor.ts";
import { type Grid, imageOf, unbatch } from "./images/grid.ts";
import type { Job } from "./job.ts";
import type { Loaded } from "./models.ts";
import { toPixels } from "./ops/elementwise.ts";
import { checkChoice, checkNumber, checkNumbers, invalid, rejectUnknown } from "./options.ts";
import { openTokens, type Repaint, readRepaint, restoreUnpainted } from "./repaint.ts";
import { encodeCondition } from "./sampling/conditions.ts";
import type { Step } from "./sampling/masked.ts";

const MAX_COUNT = 64;
const COMMON_OPTIONS = ["condition", "count", "seed", "scale", "image", "mask", "onProgress", "onPreview", "signal"];

type Pair = Required<Loaded>;
type Plan = Awaited<ReturnType<typeof plan>>;

/** Everything that can be wrong with a call is found here, before any GPU work. */
async function plan({ generator, tokenizer }: Pair, given: Record<string, unknown>) {
  const { network, manifest } = generator;
  rejectUnknown(given, [...COMMON_OPTIONS, ...Object.keys(network.options)]);
  const anySeed = Math.floor(Math.random() * 2 ** 32);
  const seed = checkNumber("seed", given.seed, { type: "integer", min: 0, max: 2 ** 32 - 1, default: anySeed });
  const count = checkNumber("count", given.count, { type: "integer", min: 1, max: MAX_COUNT, default: 1 });
  const scale = checkChoice("scale", given.scale ?? 1, tokenizer.network.scales);
  const options = checkNumbers(given, network.options);
  const [wanted, open] = [encodeCondition(manifest.conditions, given.condition ?? {}), encodeCondition(manifest.conditions, {})];
  const branches = wanted.join() === open.join() ? [open] : [wanted, open];
  if ((given.image === undefined) !== (given.mask === undefined)) throw invalid("Repainting needs both image and mask. Pass the other too.");
  const size = network.grid * tokenizer.network.stride;
  const repaint: Repaint | undefined = given.image === undefined ? undefined : await readRepaint(given.image, given.mask, size, scale);
  return { seed, count, scale, options, branches, size, repaint };
}

async function startingTokens(gpu: Gpu, { generator, tokenizer }: Pair, { repaint }: Plan, signal: AbortSignal): Promise<Uint32Array> {
  const { grid, codes: maskId } = generator.network;
  if (!repaint) return new Uint32Array(grid * grid).fill(maskId);
  const { tokens } = await encode(gpu, tokenizer, repaint.small, signal);
  openTokens(repaint, tokens, grid, maskId);
  return tokens;
}

/** Decodes a step's guess, and reads it back together with the step's tokens. */
async function look(pair: Pair, { scale, size, repaint }: Plan, { step, steps, guess, tokens }: Step): Promise<[Preview, Grid[]]> {
  const { grid, codes } = pair.generator.network;
  const { gpu } = guess;
  const draw = (): Tensor => toPixels(pair.tokenizer.network.decode(guess.view(guess.dim(0), grid, grid), scale));
  const [pixels, ids] = await gpu.scope(() => gpu.read(draw(), tokens));
  const images = unbatch(pixels, size * scale, size * scale).map(imageOf);
  if (repaint) for (const image of images) restoreUnpainted(repaint, image);
  const grids = unbatch(ids, grid, grid);
  return [{ step, steps, images, decided: grids.map(({ cells }) => Uint8Array.from(cells, (id) => Number(id < codes))) }, grids];
}

export async function generate(gpu: Gpu, pair: Pair, given: Record<string, unknown>, { signal, on }: Job): Promise<Generation> {
  const call = await plan(pair, given);
  const { seed, count, size } = call;
  const { network } = pair.generator;
  return gpu.run(async () => {
    signal.throwIfAborted();
    const start = await startingTokens(gpu, pair, call, signal);
    const batch = Uint32Array.from({ length: count * start.length }, (_, i) => start[i % start.length] as number);
    const tokens = gpu.upload(batch, [count, start.length]);
    const open = start.filter((id) => id === network.codes).length;

    const late = new Set<Promise<unknown>>();
    let last: Step = { step: 0, steps: 0, guess: tokens, tokens };
    for (last of network.sample({ ...call, tokens, open })) {
      const { step, steps } = last;
      if (on.preview && step < steps && late.size < READS_IN_FLIGHT - 1) {
        // Not awaited. If the read fails, so does the final one, and that rejects the call.
        const shown = look(pair, call, last).then(([preview]) => on.preview?.(preview), () => {});
        late.add(shown);
        void shown.finally(() => late.delete(shown));
      }
      await gpu.pace();
      signal.throwIfAborted();
      if (step > 1) void on.step?.({ step: step - 1, steps }); // Pacing has waited for the step before this one.
    }

    const [[finished, grids]] = await Promise.all([look(pair, call, last), ...late]);
    void on.step?.({ step: last.step, steps: last.steps });
    void on.preview?.(finished);
    const codes = grids.map((grid) => codeOf(pair.tokenizer, grid, size, size));
    return { images: finished.images, tokens: grids.map(({ cells }) => cells), codes, seed };
  });
}
