/** Whole runs on the stand-in, and through the recorder as far as WebGPU's own calls. */
import "../rdna2/workloads/pictures.ts";
import { generate } from "../../src/engine/calls/generate.ts";
import { planOf } from "../../src/engine/calls/plan.ts";
import { CountingDevice } from "../../src/engine/device/counting.ts";
import type { Device } from "../../src/engine/device/device.ts";
import { vaeDecoder } from "../../src/engine/published/autoencoders/vae.ts";
import { unet2d } from "../../src/engine/published/ddpm/unet.ts";
import { ditTransformer } from "../../src/engine/published/dit/transformer.ts";
import { loadPair } from "../bundled-models.ts";
import { markdownTable } from "../markdown.ts";
import { DDPM_256, DIT_XL, SD_AUTOENCODER } from "../published-sizes.ts";
import { emptyParameters } from "../rdna2/workloads/workload.ts";
import { nullGpu } from "./null-gpu.ts";

/** A round has at least so many dispatches. The first warms the compiler, and the median of the others counts. */
const DISPATCHES = 100_000;
const ROUNDS = 5;

type Run = () => Promise<unknown>;
type Case = (device: Device) => Run | Promise<Run>;

const picture =
  (id: string): Case =>
  async (device) => {
    const pair = await loadPair(device, id);
    const plan = await planOf(pair, { seed: 1 });
    return () => generate(device, pair, plan, { signal: new AbortController().signal, on: {} });
  };

const CASES: Record<string, Case> = {
  ...Object.fromEntries(["maskgit", "raster", "wetok", "mar"].map((id) => [`${id}, a picture`, picture(id)])),
  "DiT-XL, a step": (device) => {
    const forward = ditTransformer(emptyParameters(device, "f16"), DIT_XL);
    return () => device.run(() => forward(device.empty([1, 1024, 4]), 500, device.empty([2, 1])));
  },
  "DDPM at 256 px, a step": (device) => {
    const forward = unet2d(emptyParameters(device, "f16"), DDPM_256);
    return () => device.run(() => forward(device.empty([1, 256, 256, 3]), 500));
  },
  "SD's decoder, 512 px": (device) => {
    const decode = vaeDecoder(emptyParameters(device, "f16"), SD_AUTOENCODER, 4);
    return () => device.run(() => decode(device.empty([1, 64, 64, 4])));
  },
};

/** Of the whole process, so with the garbage collector's threads. */
async function microsecondsEach(device: Device, run: Run): Promise<number> {
  const times: number[] = [];
  for (let round = 0; round <= ROUNDS; round++) {
    const before = device.stats().dispatches;
    const started = process.cpuUsage();
    while (device.stats().dispatches - before < DISPATCHES) await run();
    const { user, system } = process.cpuUsage(started);
    if (round > 0) times.push((user + system) / (device.stats().dispatches - before));
  }
  return times.sort((a, b) => a - b)[ROUNDS >> 1] as number;
}

const rows: Record<string, unknown>[] = [];
for (const [name, prepare] of Object.entries(CASES)) {
  const standIn = new CountingDevice();
  const run = await prepare(standIn);
  await run();
  const { dispatches } = standIn.stats();
  const gpu = nullGpu();
  rows.push({
    Run: name,
    Dispatches: dispatches,
    "On the stand-in (µs each)": (await microsecondsEach(standIn, run)).toFixed(1),
    "With the recorder (µs each)": (await microsecondsEach(gpu, await prepare(gpu))).toFixed(1),
  });
  gpu.destroy();
}
console.log(markdownTable(rows));
