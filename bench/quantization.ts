/** What `quantize` costs on trained weights: how far each form's output lies from that of the published F32. */
import { Gpu } from "../src/engine/gpu/gpu.ts";
import { gridOf } from "../src/engine/images/grid.ts";
import { psnr } from "../src/engine/images/psnr.ts";
import { parametersOf } from "../src/engine/loading/parameters.ts";
import { Weights } from "../src/engine/loading/weights.ts";
import { dinov2 } from "../src/engine/nn/dinov2.ts";
import { fromPixels } from "../src/engine/ops/elementwise.ts";
import { range } from "../src/engine/ops/indexing.ts";
import { parseSafetensors } from "../src/engine/weights/formats/safetensors.ts";
import { quantizing } from "../src/engine/weights/quantize.ts";
import { createEngine, type Engine, type Quantization } from "../src/index.ts";
import { NOTE } from "./case.ts";
import type { Figures } from "./picture.ts";

const FORMS = [undefined, "int8", "int4"] as const;
const PICTURES = 6;
const STEPS = 20;
const DINOV2_SMALL = { width: 384, depth: 12, heads: 6, hidden: 1536, patch: 14, positions: 37 };
/** 224 px. */
const GRID = 16;

const mean = (values: number[]): number => values.reduce((a, b) => a + b) / values.length;

function withError(values: number[], digits: number): string {
  const average = mean(values);
  const error = Math.sqrt(mean(values.map((value) => (value - average) ** 2)) / (values.length - 1));
  return `${average.toFixed(digits)} ± ${error.toFixed(digits)}`;
}

const megabytes = (bytes: number): string => (bytes / 1e6).toFixed(1);

async function drawWith(engine: Engine, source: string, quantize?: Quantization) {
  const { gpuBytes } = await engine.inspect(source, { quantize });
  const model = await engine.loadGenerator(source, { quantize });
  const { images } = await model.generate({ scheduler: "ddim", steps: STEPS, count: PICTURES, seed: 0 });
  await model.dispose();
  console.log(`${NOTE}The DDPM has drawn with ${quantize ?? "f32"}.`);
  return { images, gpuBytes };
}

/** Per picture, its tokens' features. */
async function featuresWith(gpu: Gpu, file: Uint8Array<ArrayBuffer>, pictures: ImageData[], quantize?: Quantization) {
  const weights = new Weights(gpu, { tensors: parseSafetensors(file, "DINOv2"), location: "DINOv2" });
  const encode = dinov2(parametersOf(weights, quantize && quantizing(quantize)), DINOV2_SMALL, GRID);
  const features: Float32Array[] = [];
  for (const picture of pictures) {
    const pixels = () => fromPixels(gpu.upload(gridOf(picture).cells, [1, picture.height, picture.width]));
    features.push(new Float32Array((await gpu.run(() => gpu.read(encode(pixels()))))[0]));
  }
  gpu.release(weights.constants);
  return { features, gpuBytes: weights.constants.reduce((sum, { block }) => sum + block.bytes, 0) };
}

function tokenCosines(a: Float32Array, b: Float32Array): number[] {
  const C = DINOV2_SMALL.width;
  return range(GRID ** 2).map((token) => {
    const x = a.subarray(token * C, (token + 1) * C);
    const y = b.subarray(token * C, (token + 1) * C);
    return x.reduce((sum, value, i) => sum + value * (y[i] as number), 0) / (Math.hypot(...x) * Math.hypot(...y));
  });
}

/** DINOv2 looks at the pictures that the DDPM drew in F32. */
export async function quantizationFigures(folders: { ddpm: string; dinov2: string }): Promise<Figures[]> {
  const engine = await createEngine({ weightsUrl: "/weights/" });
  const gpu = await Gpu.open();
  const file = new Uint8Array(await (await fetch(`${folders.dinov2}model.safetensors`)).arrayBuffer());
  const rows: Figures[] = [];
  let pictures: ImageData[] | undefined;
  let exact: Float32Array[] | undefined;
  for (const quantize of FORMS) {
    const drawn = await drawWith(engine, folders.ddpm, quantize);
    pictures ??= drawn.images;
    const seen = await featuresWith(gpu, file, pictures, quantize);
    exact ??= seen.features;
    const decibels = pictures.map((picture, i) => psnr(picture, drawn.images[i] as ImageData));
    const cosines = exact.map((own, i) => tokenCosines(own, seen.features[i] as Float32Array));
    rows.push({
      form: quantize ?? "f32",
      "DDPM (MB)": megabytes(drawn.gpuBytes),
      "PSNR (dB)": quantize ? withError(decibels, 1) : "",
      "least PSNR": quantize ? Math.min(...decibels).toFixed(1) : "",
      "DINOv2 (MB)": megabytes(seen.gpuBytes),
      cosine: quantize ? withError(cosines.map(mean), 4) : "",
      "least cosine": quantize ? Math.min(...cosines.flat()).toFixed(4) : "",
    });
  }
  await engine.dispose();
  gpu.destroy();
  return rows;
}
