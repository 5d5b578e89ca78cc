/** Starts compiling a generator's kernels while its weights download, by running it on nothing. */
import type { Kernel } from "../../wgsl/kernel.ts";
import { startOf } from "../calls/editing/start.ts";
import { requestOf } from "../calls/generate.ts";
import { planOf } from "../calls/plan.ts";
import { Tensor } from "../device/device.ts";
import type { Block } from "../device/memory.ts";
import type { Gpu } from "../gpu/gpu.ts";
import type { Parameters } from "../nn/layer.ts";
import { tokenShape, wordsOf } from "../nn/tokenizer.ts";
import { toPixels } from "../ops/elementwise.ts";
import type { Manifest } from "../weights/manifest.ts";
import type { StoredTensor } from "../weights/safetensors.ts";
import type { Loaded, Model } from "./model.ts";
import { parametersOf } from "./parameters.ts";

/** A model whose tensors have their shapes and types, and no values yet. */
export interface Outline {
  method: { build(p: Parameters, manifest: Manifest): unknown };
  manifest: Manifest;
  stored: Map<string, StoredTensor>;
}

/** After these, a sampler only repeats itself. */
const STEPS = 2;

/** Stands in for the GPU before model code. It has no memory, and only compiles what it is asked to run. */
function understudy(real: Gpu): Gpu {
  const phantom = (shape: readonly number[]): Tensor => new Tensor(gpu, {} as Block, shape);
  const parts: Partial<Gpu> = {
    info: real.info,
    tiles: real.tiles,
    subgroupSize: real.subgroupSize,
    empty: phantom,
    upload: (_, shape) => phantom(shape),
    constant: (_, shape) => phantom(shape),
    scope: (compute) => compute(),
    dispatch: (kernel) => void real.pipelines.get(kernel as Kernel),
  };
  const gpu = parts as Gpu;
  return gpu;
}

/** With the default options. Any fault is left for the real load to report. */
export async function rehearse(real: Gpu, outlines: Promise<Outline>[], signal: AbortSignal): Promise<void> {
  const gpu = understudy(real);
  const [tokenizer, generator] = (await Promise.all(outlines)).map(({ method, manifest, stored }): Model => {
    const network = method.build(parametersOf(gpu, stored, "", []), manifest);
    return { method, network, manifest, variant: "", cached: false, tensors: [], users: 0 };
  });
  const pair = { tokenizer, generator } as Required<Loaded>;
  const plan = await planOf(pair, {});
  const decoder = pair.tokenizer.network;
  for (const { step } of pair.generator.network.sample(
    requestOf(gpu, pair, plan, await startOf(gpu, pair, plan, signal)),
  ))
    if (step >= STEPS) break;
  const words = wordsOf(decoder);
  toPixels(
    decoder.decode(
      gpu.empty([1, ...tokenShape(decoder, plan.size, plan.size).reverse(), ...(words ? [words] : [])]),
      1,
    ),
  );
}
