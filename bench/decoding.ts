/** Autoregressive decoding against itself: what the KV cache saves, what LPD saves, and how a step's time grows. */
import type { Tensor } from "../src/engine/device/device.ts";
import { backboneConfig, backboneParts } from "../src/engine/generators/backbone.ts";
import { Gpu } from "../src/engine/gpu/gpu.ts";
import { KvCache } from "../src/engine/nn/kv-cache.ts";
import { gridCells, rotationsAt } from "../src/engine/nn/rope.ts";
import { gather, uploadIds } from "../src/engine/ops/indexing.ts";
import { attributeRows } from "../src/engine/sampling/guidance.ts";
import { createEngine, type Engine, type GenerateOptions } from "../src/index.ts";
import { medianTimes, rounded, type Settings } from "./case.ts";
import { shipped } from "./models.ts";
import { random } from "./operands.ts";
import type { Figures } from "./picture.ts";

const RUNS: [name: string, id: string, options: GenerateOptions][] = [
  ["raster", "raster", {}],
  ["raster, no cache", "raster", { cache: false }],
  ["lpd", "lpd", {}],
];
const CACHE_LENGTHS = [64, 128, 256, 512, 1024];

/** Whole guided calls of `generate`, with the decoder. Ratios are to the first. */
async function wholeRuns(engine: Engine, count: number, rounds: number): Promise<Figures[]> {
  const measured = [];
  for (const [name, id, options] of RUNS) {
    const model = await engine.loadGenerator(id);
    const run = () => model.generate({ ...options, count, seed: 1 });
    const before = await engine.stats();
    const { tokens, networkCalls } = await run();
    const dispatches = (await engine.stats()).dispatches - before.dispatches;
    measured.push({ name, run, tokens: tokens.join(), networkCalls, dispatches });
  }
  const [cached, uncached] = measured;
  if (!cached || cached.tokens !== uncached?.tokens) throw new Error("The cache changes raster's tokens.");
  const times = await medianTimes(
    measured.map(({ run }) => run),
    rounds,
  );
  const timeOf = ({ run }: typeof cached): number => times.get(run) as number;
  return measured.map((own) => ({
    run: own.name,
    pictures: count,
    passes: own.networkCalls,
    dispatches: own.dispatches,
    "dispatches / raster's": rounded(own.dispatches / cached.dispatches),
    "time (ms)": rounded(timeOf(own)),
    "time / raster's": rounded(timeOf(own) / timeOf(cached)),
  }));
}

/** One row through raster's blocks and head, in both guidance branches. Time does not depend on what is cached. */
async function cachedSteps(gpu: Gpu, rounds: number): Promise<Figures[]> {
  const { p, manifest } = await shipped(gpu, "raster");
  const config = backboneConfig(manifest, {});
  const rotations = rotationsAt(p, config, gridCells(config.grid));
  const { transform, readOut } = backboneParts(p, config, config.codes, rotations);
  const constant = (...shape: number[]): Tensor => gpu.constant(random(...shape).values, shape);
  const x = constant(1, 1, config.width);
  return gpu.run(async () => {
    const cache = new KvCache(gpu, config, 2, Math.max(...CACHE_LENGTHS));
    for (const [i, { shape }] of cache.blocks.entries()) cache.blocks[i] = constant(...shape);
    const attributes = attributeRows(gpu, manifest.conditions, [[{}], [{}]]);
    const turn = gather(rotations, uploadIds(gpu, [[9]]));
    const steps = CACHE_LENGTHS.map((rows) => () => {
      cache.length = rows - 1;
      return gpu.scope(() => gpu.read(readOut(transform(x, attributes, { rotations: turn, cache }))));
    });
    await medianTimes(steps, 1);
    const times = [...(await medianTimes(steps, 5 * rounds)).values()];
    return times.map((time, i) => ({
      "cached rows": CACHE_LENGTHS[i] as number,
      "rows / first": (CACHE_LENGTHS[i] as number) / (CACHE_LENGTHS[0] as number),
      "one step (ms)": rounded(time),
      "time / first": rounded(time / (times[0] as number)),
    }));
  });
}

export async function decodingFigures({ rounds, profile }: Settings): Promise<Figures[][]> {
  const engine = await createEngine({ weightsUrl: "/weights/", profile });
  const few = Math.ceil(rounds / 2); // Uncached runs are long.
  const runs = [...(await wholeRuns(engine, 4, few)), ...(await wholeRuns(engine, 1, few))];
  await engine.dispose();
  const gpu = await Gpu.open({ profile });
  return [runs, await cachedSteps(gpu, rounds).finally(() => gpu.destroy())];
}
