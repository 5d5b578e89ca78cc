/** The part of the benchmark that runs in the browser. */
import { autotune } from "../src/engine/autotuning.ts";
import type { Tensor } from "../src/engine/device/device.ts";
import { Gpu } from "../src/engine/gpu/gpu.ts";
import type { DeviceInfo, Profile } from "../src/index.ts";
import { type Case, contender, measure, NOTE, type Row, rounded, type Settings } from "./case.ts";
import { KERNEL_ROWS } from "./kernels.ts";
import { bundledRows, shipped } from "./models.ts";
import { restartRandom } from "./operands.ts";
import { jaxPeer } from "./peers/jax.ts";
import type { Graph } from "./peers/onnx-graph.ts";
import { ortPeer, PROVIDERS, sessions } from "./peers/ort.ts";
import * as graphs from "./peers/ort-graphs.ts";
import { ATTENTIONS } from "./peers/ort-layers.ts";
import { tfjsPeer } from "./peers/tfjs.ts";
import { ddpmStep, sdDecoder, sdStep } from "./published.ts";
import { DDPM_32, SD_UNET } from "./published-sizes.ts";

export { cacheFigures } from "./caches.ts";
export { decodingFigures } from "./decoding.ts";
export { pictureFigures, scalingFigures } from "./picture.ts";
export { quantizationFigures } from "./quantization.ts";
export { onnxFiles } from "./start/files.ts";
export { kernelFigures, trafficFigures } from "./traffic.ts";

const MODEL_ROWS = [...bundledRows(shipped), ddpmStep(DDPM_32), sdDecoder(128), sdStep(SD_UNET, 128)];

interface Comparison extends Settings {
  /** Further profiles, each of which gets a line of its own against the same runs of the peers. */
  others: Profile[];
}

/** A row on each of our devices, from the same operands. The peers are given those too. */
async function prepareAll<Prepared extends { ours(): Tensor }>(
  gpus: Gpu[],
  name: string,
  prepare: (gpu: Gpu) => Prepared | Promise<Prepared>,
): Promise<{ prepared: Prepared; ours: Case["ours"] }> {
  const ours: Case["ours"] = {};
  let first: Prepared | undefined;
  for (const gpu of gpus) {
    restartRandom();
    const own = await prepare(gpu);
    ours[first ? `${name}, ${gpu.info.profile} profile` : name] = await contender(gpu, own.ours);
    first ??= own;
  }
  return { prepared: first as Prepared, ours };
}

async function* cases(gpus: Gpu[], only: RegExp): AsyncGenerator<Case> {
  const libraries = {
    "jax-js (webgpu)": await jaxPeer(),
    "tfjs-backend-webgpu": await tfjsPeer(),
    "onnxruntime-web (webgpu)": ortPeer,
  };
  for (const { name, prepare } of KERNEL_ROWS.filter(({ name }) => only.test(name))) {
    const { prepared, ours } = await prepareAll(gpus, name, prepare);
    const peers = {} as Case["peers"];
    for (const [peer, library] of Object.entries(libraries)) peers[peer] = await prepared.theirs(library);
    yield { kind: "kernel", name, ours, peers };
  }
  for (const { name, prepare } of MODEL_ROWS.filter(({ name }) => only.test(name))) {
    const { prepared, ours } = await prepareAll(gpus, name, prepare);
    const { theirs, attends, providers = PROVIDERS } = prepared;
    const peers = {} as Case["peers"];
    const ways = (attends ? Object.values(ATTENTIONS) : [ATTENTIONS.plain]).map(
      (attend) => (g: Graph) => theirs(graphs, g, attend),
    );
    for (const provider of providers) peers[`onnxruntime-web (${provider})`] = await sessions(provider, ...ways);
    yield { kind: "model", name, ours, peers };
  }
}

async function tunedGpu(profile?: Profile): Promise<Gpu> {
  const gpu = await Gpu.open({ profile });
  await autotune(gpu);
  return gpu;
}

export async function compare({
  rounds,
  only,
  profile,
  others,
}: Comparison): Promise<{ device: DeviceInfo; rows: Row[] }> {
  const gpu = await tunedGpu(profile);
  const gpus = [gpu];
  for (const other of others) gpus.push(await tunedGpu(other));
  const rows: Row[] = [];
  for await (const next of cases(gpus, new RegExp(only))) {
    // Small kernel rows take milliseconds, so they need more rounds for a steady median.
    const own = await measure(next, next.kind === "kernel" ? 3 * rounds : rounds);
    for (const [name, line] of Map.groupBy(own, (row) => row.name)) {
      const ratios = line.map(({ ratio }) => `${rounded(ratio)}×`);
      console.log(`${NOTE}${name}: ${rounded(line[0]?.oursMs ?? 0)} ms; ${ratios.join(", ")}`);
    }
    rows.push(...own);
  }
  return { device: gpu.info, rows };
}
