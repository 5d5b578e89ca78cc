/** The part of the benchmark that runs in the browser. */
import { autotune } from "../src/engine/autotuning.ts";
import { Gpu } from "../src/engine/gpu/gpu.ts";
import type { DeviceInfo } from "../src/index.ts";
import { type Case, contender, measure, NOTE, type Row, rounded, type Settings } from "./case.ts";
import { fluxBlocks } from "./flux.ts";
import { KERNEL_ROWS } from "./kernels.ts";
import { llamaGenStep } from "./llamagen.ts";
import { bundledRows, shipped } from "./models.ts";
import { jaxPeer } from "./peers/jax.ts";
import { ortPeer, WEBGPU } from "./peers/ort.ts";
import { sessions } from "./peers/ort-session.ts";
import { waysOf } from "./peers/ort-ways.ts";
import { tfjsPeer } from "./peers/tfjs.ts";
import { ddpmStep, sdDecoder, sdStep } from "./published.ts";
import { DDPM_32, SD_UNET } from "./published-sizes.ts";

export { cacheFigures } from "./caches.ts";
export { decodingFigures } from "./decoding.ts";
export { marcheFigures } from "./marche.ts";
export { pictureFigures, scalingFigures } from "./picture.ts";
export { quantizationFigures } from "./quantization.ts";
export { onnxFiles } from "./start/files.ts";
export { kernelFigures, trafficFigures } from "./traffic.ts";

const MODEL_ROWS = [
  ...bundledRows(shipped),
  ddpmStep(DDPM_32),
  sdDecoder(128),
  sdStep(SD_UNET, 128),
  llamaGenStep,
  fluxBlocks,
];

async function* cases(gpu: Gpu, only: RegExp): AsyncGenerator<Case> {
  const libraries = {
    "jax-js (webgpu)": await jaxPeer(),
    "tfjs-backend-webgpu": await tfjsPeer(),
    "onnxruntime-web (webgpu)": ortPeer,
  };
  for (const { name, prepare } of KERNEL_ROWS.filter(({ name }) => only.test(name))) {
    const { ours, theirs } = prepare(gpu);
    const peers = {} as Case["peers"];
    for (const [peer, library] of Object.entries(libraries)) peers[peer] = await theirs(library);
    yield { kind: "kernel", name, ...(await contender(gpu, ours)), peers };
  }
  for (const { name, prepare } of MODEL_ROWS.filter(({ name }) => only.test(name))) {
    const prepared = await prepare(gpu);
    const peers = { "onnxruntime-web (webgpu)": await sessions(WEBGPU, ...waysOf(prepared)) };
    yield { kind: "model", name, ...(await contender(gpu, prepared.ours)), peers };
  }
}

export async function compare({ rounds, only, profile }: Settings): Promise<{ device: DeviceInfo; rows: Row[] }> {
  const gpu = await Gpu.open({ profile });
  const rows: Row[] = [];
  await autotune(gpu);
  for await (const next of cases(gpu, new RegExp(only))) {
    // Small kernel rows take milliseconds, so they need more rounds for a steady median.
    const own = await measure(next, next.kind === "kernel" ? 3 * rounds : rounds);
    console.log(
      `${NOTE}${next.name}: ${rounded(own[0]?.oursMs ?? 0)} ms; ${own.map(({ ratio }) => `${rounded(ratio)}×`).join(", ")}`,
    );
    rows.push(...own);
  }
  return { device: gpu.info, rows };
}
