/** MARché and DiffSparse against the dense runs that they shorten. */
import { checkDeclared, type OptionValues } from "../src/contract/options.ts";
import * as mar from "../src/engine/generators/mar.ts";
import { Gpu } from "../src/engine/gpu/gpu.ts";
import { psnr } from "../src/engine/images/psnr.ts";
import { KvCache } from "../src/engine/nn/kv-cache.ts";
import { cachedDecoder, denseDecoder, type MaskedDecoder } from "../src/engine/nn/marche.ts";
import { range } from "../src/engine/ops/indexing.ts";
import { maskCounts } from "../src/engine/sampling/schedulers/masking.ts";
import { createEngine, type Engine, type GenerateOptions } from "../src/index.ts";
import { medianTimes, rounded, type Settings } from "./case.ts";
import { shipped } from "./models.ts";
import { random } from "./operands.ts";
import type { Figures } from "./picture.ts";

const COUNTS = [4, 1];
/** The first of each is the dense run. */
const RUNS: Record<string, Record<string, GenerateOptions>> = {
  mar: { dense: { cache: false }, MARché: {} },
  dit: { dense: { cache: false }, DiffSparse: {}, "dense, 7 steps": { cache: false, steps: 7 } },
};

/** Whole guided calls of `generate`, with the decoder. */
async function wholeRuns(engine: Engine, id: string, count: number, rounds: number): Promise<Figures[]> {
  const model = await engine.loadGenerator(id);
  const measured = [];
  for (const [name, options] of Object.entries(RUNS[id] ?? {})) {
    const run = () => model.generate({ ...options, count, seed: 1 });
    measured.push({ name, run, images: (await run()).images });
  }
  const times = await medianTimes(
    measured.map(({ run }) => run),
    rounds,
  );
  const [denseTime = 0] = times.values();
  const [dense] = measured;
  return measured.map(({ name, run, images }) => ({
    run: `${id}, ${name}`,
    pictures: count,
    "time (ms)": rounded(times.get(run) as number),
    "dense / this": rounded(denseTime / (times.get(run) as number)),
    "PSNR to dense (dB)": rounded(images.reduce((sum, own, i) => sum + psnr(own, dense?.images[i] ?? own), 0) / count),
  }));
}

/** MAR's decoder alone, over the passes of a default run. Its time does not depend on its input's values. */
async function decoderPasses(gpu: Gpu, count: number, rounds: number): Promise<Figures[]> {
  const { p, manifest } = await shipped(gpu, "mar");
  const { config, rows, decoder } = mar.network(p, manifest);
  const options = checkDeclared({}, mar.OPTIONS) as OptionValues<typeof mar.OPTIONS>;
  const T = config.grid ** 2;
  const shape = [2 * count, rows, config.width];
  const x = gpu.constant(random(...shape).values, shape);
  const masked = [T, ...maskCounts(T, options.steps)];
  const groups = masked.slice(1).map((left, step) => [range((masked[step] as number) - left, left)]);
  const passes = (start: () => MaskedDecoder) => () =>
    gpu.run(async () => {
      const decode = start();
      const last = groups.map((group) => gpu.scope(() => decode(x, group))).at(-1);
      await gpu.read(last ?? x);
    });
  const runs = [
    passes(() => denseDecoder(decoder)),
    passes(() => cachedDecoder(decoder, new KvCache(gpu, config, 2 * count, rows), options)),
  ];
  await medianTimes(runs, 1);
  const times = [...(await medianTimes(runs, rounds)).values()];
  return ["dense", "MARché"].map((name, i) => ({
    run: `mar's decoder, ${name}`,
    pictures: count,
    "time (ms)": rounded(times[i] as number),
    "dense / this": rounded((times[0] as number) / (times[i] as number)),
  }));
}

export async function cacheFigures({ rounds, profile }: Settings): Promise<Figures[]> {
  const figures: Figures[] = [];
  const few = Math.ceil(rounds / 2);
  const gpu = await Gpu.open({ profile });
  for (const count of COUNTS) figures.push(...(await decoderPasses(gpu, count, few)));
  gpu.destroy();
  const engine = await createEngine({ weightsUrl: "/weights/", profile });
  for (const id of Object.keys(RUNS))
    for (const count of COUNTS) figures.push(...(await wholeRuns(engine, id, count, few)));
  await engine.dispose();
  return figures;
}
