/** What every generator's run has in common: pacing the steps, previews, and reading the result. */
import type { Generation, Preview } from "../types.ts";
import { codeOf } from "./coding.ts";
import { restoreUnpainted } from "./editing/repaint.ts";
import { type Start, startOf } from "./editing/start.ts";
import type { GeneratorNetwork } from "./generators/generator.ts";
import { type Gpu, READS_IN_FLIGHT } from "./gpu/gpu.ts";
import type { Tensor } from "./gpu/tensor.ts";
import { imageOf, unbatch } from "./images/grid.ts";
import type { Job } from "./job.ts";
import type { Loaded } from "./models.ts";
import type { TokenizerNetwork } from "./nn/tokenizer.ts";
import { toPixels } from "./ops/elementwise.ts";
import { stamp } from "./ops/masks.ts";
import { resize } from "./ops/resize.ts";
import type { Plan } from "./plan.ts";
import { guidanceBranches } from "./sampling/guidance.ts";
import type { Step } from "./sampling/step.ts";

type Pair = Required<Loaded>;

/** The sides of a step's tokens, which may be a coarser grid than the result's. */
function shapeOf({ kind }: TokenizerNetwork, tokens: Tensor): [rows: number, columns: number] {
  const rows = kind === "grid" ? Math.sqrt(tokens.dim(1)) : 1;
  return [rows, tokens.dim(1) / rows];
}

/** [B, side, side, 3]: the step's present guess. */
function picturesOf(tokenizer: TokenizerNetwork, { size, scale }: Plan, step: Step): Tensor {
  const { tokens, guess = tokens, soft, pictures } = step;
  if (pictures) return pictures();
  const shape = [tokens.dim(0), ...shapeOf(tokenizer, tokens)];
  const decoded =
    soft && tokenizer.kind === "grid"
      ? tokenizer.decodeSoft(soft.view(...shape, tokenizer.codes), scale)
      : tokenizer.decode(guess.view(...shape), scale);
  return decoded.dim(1) < size * scale ? resize(decoded, size * scale) : decoded;
}

/** Reads a step's pictures, tokens and stamps back together. */
async function look(tokenizer: TokenizerNetwork, plan: Plan, state: Step, stamps: Tensor) {
  const [{ size, scale, edit }, { step, steps, tokens }, { gpu }] = [plan, state, stamps];
  const [rows, columns] = shapeOf(tokenizer, tokens);
  const [pixels, ids, order] = await gpu.scope(() =>
    gpu.read(toPixels(picturesOf(tokenizer, plan, state)), tokens, stamps),
  );
  const images = unbatch(pixels, size * scale, size * scale).map(imageOf);
  if (edit?.painted) for (const image of images) restoreUnpainted(image, edit.original, edit.painted);
  const grids = unbatch(ids, columns, rows);
  const decided = grids.map(({ cells }) => Uint8Array.from(cells, (id) => Number(id < tokenizer.codes)));
  const preview: Preview = { step, steps, images, decided, columns };
  return { preview, grids, order: unbatch(order, stamps.dim(1), 1).map(({ cells }) => cells) };
}

function requestOf(
  gpu: Gpu,
  { generator, tokenizer }: Pair,
  { options, seed }: Plan,
  start: Start,
): Parameters<GeneratorNetwork["sample"]>[0] {
  const { grids: given, open } = start;
  const all = Uint32Array.from(given.flatMap((grid) => [...grid]));
  const grids = (): Tensor => gpu.upload(all, [given.length, all.length / given.length]);
  return {
    options,
    seed,
    canvas: { given, start: grids(), tokens: grids(), mask: generator.network.codes, open },
    attributes: guidanceBranches(gpu, generator.manifest.conditions, start.conditions),
    tokenizer: tokenizer.network,
  };
}

export function generate(gpu: Gpu, pair: Pair, plan: Plan, { signal, on }: Job): Promise<Generation> {
  const [{ seed, size }, tokenizer] = [plan, pair.tokenizer.network];
  return gpu.run(async () => {
    signal.throwIfAborted();
    const start = await startOf(gpu, pair, plan, signal);
    const request = requestOf(gpu, pair, plan, start);
    const { tokens } = request.canvas;
    const [stamps, seen] = [gpu.upload(new Uint32Array(tokens.size), tokens.shape), gpu.empty(tokens.shape)];
    stamp(tokens, seen, stamps, 0);

    const late = new Set<Promise<unknown>>();
    let last: Step = { step: 0, steps: 0, networkCalls: 0, tokens };
    let submitted = 0;
    for (last of start.open ? pair.generator.network.sample(request) : []) {
      const { step, steps, guess, soft, pictures } = last;
      if (last.tokens.size === stamps.size) stamp(last.tokens, seen, stamps, step);
      if (!(guess ?? soft ?? pictures)) continue;
      if (on.preview && step < steps && late.size < READS_IN_FLIGHT - 1) {
        // Not awaited. If the read fails, so does the final one, and that rejects the call.
        const shown = look(tokenizer, plan, last, stamps).then(
          ({ preview }) => on.preview?.(preview),
          () => {},
        );
        late.add(shown);
        void shown.finally(() => late.delete(shown));
      }
      await gpu.pace();
      signal.throwIfAborted();
      if (submitted) void on.step?.({ step: submitted, steps }); // Pacing has waited for that one.
      submitted = step;
    }

    const result = { ...last, guess: undefined, soft: undefined };
    const [{ preview, grids, order }] = await Promise.all([look(tokenizer, plan, result, stamps), ...late]);
    void on.step?.({ step: last.step, steps: last.steps });
    void on.preview?.(preview);
    return {
      images: preview.images,
      tokens: grids.map(({ cells }) => cells),
      codes: grids.map((grid) => codeOf(pair.tokenizer, grid, size, size)),
      order,
      conditions: start.conditions,
      seed,
      networkCalls: last.networkCalls,
    };
  });
}
