/** Runs a generator of tokens, and reads its previews and its result. */
import type { Job } from "../../contract/job.ts";
import type { Generation, Preview } from "../../contract/types.ts";
import type { Device, Tensor } from "../device/device.ts";
import { type GeneratorNetwork, maskOf } from "../generators/generator.ts";
import { imageOf, unbatch } from "../images/grid.ts";
import type { TokenPipeline } from "../loading/model.ts";
import { type TokenizerNetwork, wordsOf } from "../nn/tokenizer.ts";
import { toPixels } from "../ops/elementwise.ts";
import { stamp } from "../ops/masks.ts";
import { resize } from "../ops/resize.ts";
import { guidanceBranches } from "../sampling/guidance.ts";
import type { Step } from "../sampling/step.ts";
import { codeOf } from "./codes.ts";
import { restoreUnpainted } from "./editing/inpaint.ts";
import { type Start, startOf } from "./editing/start.ts";
import { pacer } from "./pacing.ts";
import type { Plan } from "./plan.ts";
import { Precisions } from "./precision.ts";

/** Previews are decoded at no more than this, and enlarged. Scale 4 would cost as much as the step that it shows. */
const PREVIEW_SCALE = 2;

/** The sides of a step's tokens, which may be a coarser grid than the result's. */
function shapeOf({ stride }: TokenizerNetwork, tokens: Tensor): [rows: number, columns: number] {
  const rows = stride ? Math.sqrt(tokens.dim(1)) : 1;
  return [rows, tokens.dim(1) / rows];
}

/** [B, side, side, 3]: the step's present guess. A coarse grid's picture is enlarged, as is that of a smaller scale. */
function picturesOf(decoder: TokenizerNetwork, plan: Plan, step: Step, wanted: number): Tensor {
  const { tokens, guess = tokens, soft, latents, pictures } = step;
  if (pictures) return pictures();
  const shape = [tokens.dim(0), ...shapeOf(decoder, tokens)];
  const side = plan.size * plan.scale;
  const scale = decoder.scales.includes(wanted) ? wanted : 1;
  const decoded =
    (soft && decoder.decodeSoft?.(soft.view(...shape, decoder.codes), scale)) ??
    decoder.decode(latents?.view(...shape, latents.dim(2)) ?? guess.view(...shape), scale);
  return decoded.dim(1) < side ? resize(decoded, side) : decoded;
}

/** Reads a step's pictures, tokens and stamps back together. */
async function look(decoder: TokenizerNetwork, plan: Plan, state: Step, stamps: Tensor, mask: number, drawnAt: number) {
  const { size, scale, edit } = plan;
  const { step, steps, tokens, latents } = state;
  const { device } = stamps;
  const [rows, columns] = shapeOf(decoder, tokens);
  const [pixels, ids, order, values = ids] = await device.scope(() =>
    device.read(toPixels(picturesOf(decoder, plan, state, drawnAt)), tokens, stamps, ...(latents ? [latents] : [])),
  );
  const images = unbatch(pixels, size * scale, size * scale).map(imageOf);
  if (edit?.painted) for (const image of images) restoreUnpainted(image, edit.original, edit.painted);
  const decided = unbatch(ids, columns, rows).map(({ cells }) => Uint8Array.from(cells, (id) => Number(id < mask)));
  const preview: Preview = { step, steps, images, decided, columns };
  const grids = unbatch(values, columns, rows, latents?.dim(2));
  return { preview, grids, order: unbatch(order, stamps.dim(1), 1).map(({ cells }) => cells) };
}

export function requestOf(
  device: Device,
  { generator, tokenizer }: TokenPipeline,
  { options, seed }: Plan,
  start: Start,
): Parameters<GeneratorNetwork["sample"]>[0] {
  const { grids: given, latents, open } = start;
  const shape = [given.length, given[0]?.length ?? 0];
  const upload = (lists: Uint32Array[], ...channels: number[]): Tensor =>
    device.upload(Uint32Array.from(lists.flatMap((list) => [...list])), [...shape, ...channels]);
  return {
    options,
    seed,
    canvas: { given, start: upload(given), tokens: upload(given), mask: maskOf(generator.network), open },
    latents: latents && upload(latents, wordsOf(tokenizer.network) ?? 1),
    attributes: guidanceBranches(device, generator.manifest.conditions, start.conditions),
    tokenizer: tokenizer.network,
  };
}

/** Another `decoder` of the same tokens draws the result. The `previewer` draws what comes before. */
export function generate(
  device: Device,
  pair: TokenPipeline,
  plan: Plan,
  job: Job,
  decoder = pair.tokenizer,
  previewer = pair.tokenizer,
  precisions = new Precisions(device),
): Promise<Generation> {
  const { seed, size, scale } = plan;
  const { signal } = job;
  return precisions.run(async () => {
    const start = await startOf(device, pair, plan, signal);
    const request = requestOf(device, pair, plan, start);
    const { tokens, mask } = request.canvas;
    const { latents } = request;
    const stamps = device.upload(new Uint32Array(tokens.size), tokens.shape);
    const seen = device.empty(tokens.shape);
    stamp(tokens, seen, stamps, 0);

    const pace = pacer(device, job);
    let last: Step = { step: 0, steps: 0, networkCalls: 0, tokens, latents };
    for (last of start.open ? precisions.sampling(pair.generator.network.sample(request)) : []) {
      const { step, guess, soft, pictures } = last;
      if (last.tokens.size === stamps.size) stamp(last.tokens, seen, stamps, step);
      if (guess ?? soft ?? latents ?? pictures)
        await pace.submit(last, () =>
          look(previewer.network, plan, last, stamps, mask, Math.min(scale, PREVIEW_SCALE)),
        );
    }

    const final = { ...last, guess: undefined, soft: undefined };
    const result = precisions.decoding(() => look(decoder.network, plan, final, stamps, mask, scale));
    const { preview, grids, order } = await pace.finish(result);
    const codes = grids.map((grid) => codeOf(pair.tokenizer, grid, size, size));
    return {
      images: preview.images,
      tokens: codes.map((code) => code.tokens),
      codes,
      order,
      conditions: start.conditions,
      seed,
      networkCalls: last.networkCalls,
    };
  }, signal);
}
