/** Lets a GPU choose among the hardware profile's tiles. The software profile's were measured on the adapter it is for. */
import { type MatmulVariant, matmulKernel } from "../wgsl/matmul.ts";
import { WORKGROUP_TILES, type WorkgroupTile } from "../wgsl/matmul-tiles.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { residencies } from "./loading/residency/on-demand.ts";
import { gaussian } from "./ops/gaussian.ts";
import { conv, linear } from "./ops/matmul.ts";
import { storeTiles, tilesAt } from "./stored-tiles.ts";

type Size = keyof Gpu["tiles"];

/** Rows, inputs and outputs: of the default generator, and towards those of a published one. */
const PROBES: Record<Size, [number, number, number]> = { small: [128, 192, 576], large: [2048, 192, 1024] };
/** A run must last this long, in milliseconds, for its readback not to matter. */
const LEAST_TIME = 15;
const MOST_REPEATS = 256;
/** Below this, a gain may be noise. */
const MARGIN = 0.95;

/** Not between the stages of a call, where it would take the room that was made for the next. */
function betweenCalls<T>(gpu: Gpu, task: () => Promise<T>): Promise<T> {
  const run = (): Promise<T> => gpu.run(task);
  return residencies.get(gpu)?.inTurn(run) ?? run();
}

/** One task, so that a caller's work can come between any two. */
function probe(
  gpu: Gpu,
  size: Size,
  tile: WorkgroupTile,
  repeats: number,
  whole = false,
): Promise<{ time: number; bits: Uint32Array }> {
  const [rows, inputs, outputs] = PROBES[size];
  return betweenCalls(gpu, async () => {
    const noise = (step: number, ...shape: number[]) => gaussian(gpu, [1, ...shape], { seed: 0, step });
    // Any words will do as int8 weights.
    const weights = { values: noise(1, outputs, inputs / 4), scale: noise(2, 1, outputs), bias: noise(3, 1, outputs) };
    const x = noise(0, rows, inputs);
    const layer = { format: "int8", inputs, outputs, window: 1, ...weights } as const;
    const own = gpu.tiles;
    gpu.tiles = { small: tile, large: tile };
    try {
      await gpu.read(layer.bias);
      const started = performance.now();
      for (let i = 1; i < repeats; i++) gpu.scope(() => void linear(x, layer));
      const [plain] = await gpu.read(linear(x, layer));
      const time = performance.now() - started;
      if (!whole) return { time, bits: new Uint32Array(plain) };
      // A compiler may fuse other operations in each variant, so one with every feature is compared too.
      const floats = { ...layer, format: "f32", window: 3, inputs: 8, values: noise(4, outputs, 72) } as const;
      const epilogue = {
        activation: "silu",
        residual: noise(5, 64, outputs),
        gate: { of: layer.bias, offset: 0 },
      } as const;
      const [full] = await gpu.read(conv(noise(6, 64, 8).view(1, 8, 8, 8), floats, epilogue));
      return { time, bits: Uint32Array.from([...new Uint32Array(plain), ...new Uint32Array(full)]) };
    } finally {
      gpu.tiles = own;
    }
  });
}

/** The quickest of the tiles whose result is the first one's to the last bit, so that no seed draws differently. */
async function quickest(gpu: Gpu, size: Size): Promise<number> {
  const { bits } = await probe(gpu, size, WORKGROUP_TILES[0], 1, true);
  let repeats = 1;
  while (repeats < MOST_REPEATS && (await probe(gpu, size, WORKGROUP_TILES[0], repeats)).time < LEAST_TIME)
    repeats *= 4;
  let best = 0;
  let least = Infinity;
  for (const [i, tile] of WORKGROUP_TILES.entries()) {
    const run = (count: number) => probe(gpu, size, tile, count);
    const exact = await probe(gpu, size, tile, 1, true).then(
      (own) => own.bits.every((word, at) => word === bits[at]),
      () => false,
    );
    const time = exact ? Math.min((await run(repeats)).time, (await run(repeats)).time) : Infinity;
    if (time < MARGIN * least) {
      best = i;
      least = time;
    }
  }
  return best;
}

export async function autotune(gpu: Gpu): Promise<void> {
  if (gpu.info.profile !== "hardware") return;
  const used = gpu.pipelines.kernels
    .filter(({ name }) => name === "matmul")
    .map(({ variant }) => variant[0] as MatmulVariant);
  const chosen = Uint8Array.of(await quickest(gpu, "small"), await quickest(gpu, "large"));
  const tiles = tilesAt(chosen) as Gpu["tiles"];
  // Compiled first, so that the next picture does not wait for them.
  const widest = Math.max(tiles.small.columns, tiles.large.columns);
  const possible = WORKGROUP_TILES.filter(({ columns }) => columns <= widest);
  const replacements = used
    .filter(({ tile }) => tile.kind === "workgroup")
    .flatMap((variant) => possible.map((tile) => matmulKernel({ ...variant, tile })));
  await Promise.all(replacements.map((kernel) => gpu.pipelines.get(kernel)));
  await betweenCalls(gpu, async () => {
    gpu.tiles = tiles;
  });
  await storeTiles(gpu, chosen);
}
