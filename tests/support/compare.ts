/** Runs each of a checkpoint's networks on what diffusers or transformers was given, and measures the difference. */
import * as diffusion from "../../src/engine/calls/diffusion/calls.ts";
import { Loader } from "../../src/engine/loading/loader.ts";
import { isDiffusion } from "../../src/engine/loading/model.ts";
import { generateWith, paint } from "./models.ts";
import { tensorsIn } from "./tensors.ts";

export async function expectedOf(hubUrl, name, owner = "seeded") {
  const response = await fetch(`${hubUrl}${owner}/${name}/resolve/main/expected.safetensors`);
  return Object.fromEntries(tensorsIn(new Uint8Array(await response.arrayBuffer()), name));
}

/** The largest difference, as a share of the largest expected value. */
export function errorOf(actual, expected) {
  const largest = (size) => expected.reduce((most, value, i) => Math.max(most, Math.abs(size(value, i))), 0);
  return actual.length === expected.length
    ? largest((value, i) => value - actual[i]) / largest((value) => value)
    : Infinity;
}

export const ggufUrl = (hubUrl, name, component) => `${hubUrl}seeded/${name}-${component}/resolve/main/model.gguf`;

export async function loadCase(gpu, hubUrl, { name, quantize, ggufs = [] }, owner = "seeded") {
  const loader = new Loader(gpu, { weightsUrl: hubUrl });
  const source = { url: `${hubUrl}${owner}/${name}/resolve/main/` };
  const job = { signal: new AbortController().signal, on: {} };
  const components = Object.fromEntries(ggufs.map((own) => [own, { url: ggufUrl(hubUrl, name, own) }]));
  const form = { quantize: quantize ?? undefined, components };
  const { kind, bytes } = await loader.inspect(source, job, form);
  const loaded = await loader.load(kind, source, job, form);
  return { ...loaded, bytes, release: () => loader.release(loaded) };
}

/** Picture i of the libraries' [B, H, W, C] in [0, 1], where C is 3 or 1. */
export function imageOf({ shape: [, height, width, channels], values }, i = 0, toUnit = (value) => value) {
  const at = (x, y) => channels * ((i * height + y) * width + x);
  return paint(width, height, (x, y) => [0, 1, 2].map((c) => 255 * toUnit(values[at(x, y) + (c % channels)])));
}

/** Runs `generate` on this thread. */
export function generateCase(gpu, loaded, options) {
  if (!isDiffusion(loaded)) return generateWith(gpu, loaded.generator, loaded.tokenizer, options);
  return diffusion.generate(gpu, loaded, options, { signal: new AbortController().signal, on: {} });
}

/** Yields each network's name and error, as soon as it has run. For ids, the error is the share that differs. */
export async function* compareNetworks(gpu, { tokenizer, generator }, expected, { time, label }) {
  const floats = (name) => gpu.upload(expected[name].values, expected[name].shape);
  const ids = (name) => gpu.upload(Uint32Array.from(expected[name].values), expected[name].shape);
  const read = (compute) => gpu.run(() => gpu.read(...[compute()].flat()));
  const error = async (compute, ...names) =>
    Math.max(...(await read(compute)).map((bytes, i) => errorOf(new Float32Array(bytes), expected[names[i]].values)));

  const { textEncoder, prompted, forward, unet, grid } = generator?.network ?? {};
  if (unet) yield ["U-Net", await error(() => unet(floats("sample"), time), "prediction")];
  if (!tokenizer) return;
  const { encode, decode, codes, stride } = tokenizer.network;
  const coder = tokenizer.manifest.architecture;
  if (textEncoder) {
    const prompt = [...expected.ids.values.slice(0, expected.ids.shape[1])];
    yield ["CLIP", await error(() => Object.values(textEncoder(gpu, [prompt])), "states", "pooled")];
    const text = () => ({ states: floats("states"), pooled: floats("pooled") });
    const numbers = [grid * stride, grid * stride, 0, 0, 6];
    yield ["U-ViT", await error(() => prompted(text(), numbers)(ids("tokens").view(1, grid * grid)), "logits")];
  }
  if (forward)
    yield [
      "DiT",
      await error(() => forward(floats("latents"), time, gpu.upload(Uint32Array.of(1 + label), [1, 1])), "prediction"),
    ];
  if (codes) {
    const ours = new Uint32Array((await read(() => encode(floats("picture"))))[0]);
    yield [`${coder} encoder`, expected.code.values.filter((id, i) => id !== ours[i]).length / ours.length];
  } else yield [`${coder} encoder`, await error(() => encode(floats("picture")), "code")];
  yield [`${coder} decoder`, await error(() => decode(codes ? ids("code") : floats("code"), 1), "decoded")];
}
