/** Where a picture's work goes: the commands and bytes of each generator, and the default one's time by kernel. */
import { generate } from "../src/engine/calls/generate.ts";
import { planOf } from "../src/engine/calls/plan.ts";
import { CATALOG } from "../src/engine/catalog.ts";
import { CountingDevice } from "../src/engine/device/counting.ts";
import type { Device } from "../src/engine/device/device.ts";
import { Gpu } from "../src/engine/gpu/gpu.ts";
import { Loader } from "../src/engine/loading/loader.ts";
import type { TokenPipeline } from "../src/engine/loading/model.ts";
import { family } from "../src/wgsl/kernel.ts";
import { rounded, type Settings } from "./case.ts";
import type { Figures } from "./picture.ts";

const MOST_TIMED = 2048;

/** Loads a generator on this thread, and gives what draws its default picture. */
async function painter(device: Device, id: string): Promise<() => Promise<unknown>> {
  const job = { signal: new AbortController().signal, on: {} };
  const loader = new Loader(device, { weightsUrl: new URL("/weights/", location.href).href });
  const pair = (await loader.load("generator", { id }, job)) as TokenPipeline;
  return async () => generate(device, pair, await planOf(pair, { seed: 1 }), job);
}

const idleKernel = family("idle", () => ({
  buffers: {},
  params: {},
  threads: 1,
  code: "fn main(group: u32, thread: u32) {}",
}));

/** An idle kernel stands in for each, so these are the submits of a GPU too quick to need any cut short. */
async function submitsOf(gpu: Gpu, id: string): Promise<number> {
  gpu.dispatch = () => Gpu.prototype.dispatch.call(gpu, idleKernel(), {}, {}, 1);
  const draw = await painter(gpu, id);
  const before = gpu.stats().submits;
  await draw();
  return gpu.stats().submits - before;
}

export async function trafficFigures({ profile }: Settings): Promise<Figures[]> {
  const gpu = await Gpu.open({ profile });
  const figures: Figures[] = [];
  for (const { id } of CATALOG.generators) {
    const standIn = new CountingDevice(gpu);
    const draw = await painter(standIn, id);
    await draw();
    const { dispatches, movedBytes, peakBytes } = standIn.stats();
    figures.push({
      generator: id,
      dispatches,
      submits: await submitsOf(gpu, id),
      "moved (MB)": rounded(movedBytes / 1e6),
      "peak (MB)": rounded(peakBytes / 1e6),
    });
  }
  gpu.destroy();
  return figures;
}

/** Gives every dispatch a pass of its own, between two timestamps. Returns the kernels' names, in order. */
function timeEachDispatch(device: GPUDevice, querySet: GPUQuerySet): string[] {
  const names: string[] = [];
  const create = device.createCommandEncoder.bind(device);
  device.createCommandEncoder = () => {
    const encoder = create();
    const begin = encoder.beginComputePass.bind(encoder);
    let pass: GPUComputePassEncoder;
    const each: Partial<Record<keyof GPUComputePassEncoder, unknown>> = {
      setPipeline(pipeline: GPUComputePipeline) {
        const at = 2 * (names.push(pipeline.label) - 1);
        pass = begin({ timestampWrites: { querySet, beginningOfPassWriteIndex: at, endOfPassWriteIndex: at + 1 } });
        pass.setPipeline(pipeline);
      },
      setBindGroup: (index: number, group: GPUBindGroup, offsets: number[]) => pass.setBindGroup(index, group, offsets),
      dispatchWorkgroups(x: number, y: number) {
        pass.dispatchWorkgroups(x, y);
        pass.end();
      },
      end() {},
    };
    encoder.beginComputePass = () => each as GPUComputePassEncoder;
    return encoder;
  };
  return names;
}

export async function kernelFigures({ profile }: Settings): Promise<Figures[]> {
  const gpu = await Gpu.open({ profile, features: ["timestamp-query"] });
  const { device } = gpu;
  const draw = await painter(gpu, CATALOG.generators[0]?.id ?? "");
  await draw();
  const querySet = device.createQuerySet({ type: "timestamp", count: 2 * MOST_TIMED });
  const names = timeEachDispatch(device, querySet);
  await draw();
  const encoder = device.createCommandEncoder();
  const size = 16 * names.length;
  const resolved = device.createBuffer({ size, usage: GPUBufferUsage.QUERY_RESOLVE | GPUBufferUsage.COPY_SRC });
  const staging = device.createBuffer({ size, usage: GPUBufferUsage.MAP_READ | GPUBufferUsage.COPY_DST });
  encoder.resolveQuerySet(querySet, 0, 2 * names.length, resolved, 0);
  encoder.copyBufferToBuffer(resolved, 0, staging, 0, size);
  device.queue.submit([encoder.finish()]);
  await staging.mapAsync(GPUMapMode.READ);
  const stamps = new BigInt64Array(staging.getMappedRange());
  const times = names.map((name, i) => ({
    name,
    time: Number((stamps[2 * i + 1] ?? 0n) - (stamps[2 * i] ?? 0n)) / 1e6,
  }));
  gpu.destroy();
  return [...Map.groupBy(times, ({ name }) => name)]
    .map(([kernel, own]) => ({
      kernel,
      dispatches: own.length,
      "time (ms)": rounded(own.reduce((sum, { time }) => sum + time, 0)),
    }))
    .sort((a, b) => b["time (ms)"] - a["time (ms)"]);
}
