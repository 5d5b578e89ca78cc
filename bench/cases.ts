/** The rows of the benchmark, all at the shapes of one guided picture from the default pair. */
import { backboneConfig, tokenTransformer } from "../src/engine/generators/backbone.ts";
import type { Gpu } from "../src/engine/gpu/gpu.ts";
import type { Tensor } from "../src/engine/gpu/tensor.ts";
import { type ConvnetConfig, convDecoders } from "../src/engine/nn/convnet.ts";
import type { Layer } from "../src/engine/nn/layer.ts";
import { gridCells, rotationsAt } from "../src/engine/nn/rotations.ts";
import { attention } from "../src/engine/ops/attention.ts";
import { conv, linear } from "../src/engine/ops/matmul.ts";
import { encodeCondition } from "../src/engine/sampling/conditions.ts";
import { parseManifest } from "../src/engine/weights/manifest.ts";
import { parametersOf } from "../src/engine/weights/parameters.ts";
import { parseSafetensors } from "../src/engine/weights/safetensors.ts";
import type { Choice } from "../src/index.ts";
import type { Case, Run } from "./case.ts";
import { type KernelPeer, type Operand, random } from "./operands.ts";
import { jaxPeer } from "./peers/jax.ts";
import type { Graph } from "./peers/onnx-graph.ts";
import { ATTENTIONS, ortPeer, sessions } from "./peers/ort.ts";
import { decoderGraph, maskgitGraph, type StepInputs } from "./peers/ort-models.ts";
import { tfjsPeer } from "./peers/tfjs.ts";

/** rows, inputs, outputs */
const MATMULS = [
  [128, 192, 576],
  [128, 192, 192],
  [128, 192, 512],
  [128, 512, 192],
  [128, 192, 2048],
] as const;
/** side, inputs, outputs */
const CONVS = [
  [8, 160, 160],
  [16, 64, 64],
  [16, 64, 48],
  [32, 32, 32],
] as const;
/** batch, tokens, heads, head width */
const ATTENTION = [2, 64, 6, 32] as const;

const timed =
  (gpu: Gpu, compute: () => Tensor): Run =>
  () =>
    gpu.run(async () => new Float32Array((await gpu.read(compute()))[0]));

export async function* kernelCases(gpu: Gpu): AsyncGenerator<Case> {
  const libraries = {
    "jax-js (webgpu)": await jaxPeer(),
    "tfjs-backend-webgpu": await tfjsPeer(),
    "onnxruntime-web (webgpu)": ortPeer,
  };
  async function against(
    name: string,
    compute: () => Tensor,
    ask: (peer: KernelPeer<Run[] | Promise<Run[]>>) => Run[] | Promise<Run[]>,
  ): Promise<Case> {
    const peers: Case["peers"] = {};
    for (const [peer, library] of Object.entries(libraries)) peers[peer] = await ask(library);
    return { kind: "kernel", name, ours: timed(gpu, compute), peers };
  }
  const upload = ({ values, shape }: Operand): Tensor => gpu.constant(values, shape);
  // In f32 like the peers' weights, although the shipped int8 ones are faster.
  const parameters = (w: Operand, outputs: number) =>
    parametersOf(
      gpu,
      new Map([
        ["w.weight", w],
        ["w.bias", { values: new Float32Array(outputs), shape: [outputs] }],
      ]),
      "bench",
      [],
    );

  for (const [rows, inputs, outputs] of MATMULS) {
    const [x, w] = [random(rows, inputs), random(outputs, inputs)];
    const [input, layer] = [upload(x), parameters(w, outputs).linear("w", inputs, outputs)];
    yield against(
      `matmul ${rows}×${inputs}×${outputs}`,
      () => linear(input, layer),
      (peer) => peer.matmul(x, w),
    );
  }
  for (const [side, inputs, outputs] of CONVS) {
    const [x, w] = [random(1, side, side, inputs), random(outputs, inputs, 3, 3)];
    const [input, layer] = [upload(x), parameters(w, outputs).conv("w", inputs, outputs, 3)];
    yield against(
      `convolution 3×3, ${side}×${side}, ${inputs}→${outputs}`,
      () => conv(input, layer),
      (peer) => peer.conv(x, w),
    );
  }
  const [batch, tokens, heads, d] = ATTENTION;
  const qkv = [random(...ATTENTION), random(...ATTENTION), random(...ATTENTION)] as const;
  const columns = (operand: Operand) => ({ of: upload(operand).view(batch, tokens, heads * d), offset: 0 });
  const [q, k, v] = [columns(qkv[0]), columns(qkv[1]), columns(qkv[2])];
  yield against(
    `attention ${ATTENTION.join("×")}`,
    () => attention(q, k, v, heads, d),
    (peer) => peer.attention(...qkv),
  );
}

export async function shipped(gpu: Gpu, id: string) {
  const bytes = async (file: string) => new Uint8Array(await (await fetch(`/weights/${id}/${file}`)).arrayBuffer());
  const stored = parseSafetensors(await bytes("model.safetensors"), id);
  return { stored, manifest: parseManifest(await bytes("manifest.json"), id), p: parametersOf(gpu, stored, id, []) };
}

export async function* modelCases(gpu: Gpu): AsyncGenerator<Case> {
  const against = async (name: string, compute: () => Tensor, ...graphs: ((g: Graph) => string)[]): Promise<Case> => ({
    kind: "model",
    name,
    ours: timed(gpu, compute),
    peers: {
      "onnxruntime-web (webgpu)": await sessions("webgpu", ...graphs),
      "onnxruntime-web (wasm)": await sessions("wasm", ...graphs),
    },
  });

  const generator = await shipped(gpu, "maskgit");
  const { conditions } = generator.manifest;
  const config = backboneConfig(generator.manifest, {});
  const ids = Int32Array.from({ length: config.grid ** 2 }, (_, i) => (i % 2 ? config.codes : 31 * i));
  const rows = Int32Array.from(
    ([{ style: "dylan" }, {}] as Choice[]).flatMap((wanted) => encodeCondition(conditions, wanted)),
  );
  const table = rotationsAt(generator.p, config, gridCells(config.grid));
  const inputs: StepInputs = {
    config,
    tokens: { values: ids, shape: [1, ids.length] },
    attributes: { values: rows, shape: [2, 1, conditions.length] },
    rotations: await timed(gpu, () => table)(),
  };
  const forward = tokenTransformer(generator.p, config);
  const [tokens, attributes] = [gpu.constant(ids, [1, ids.length]), gpu.constant(rows, [2, 1, 1, conditions.length])];
  const graphs = Object.values(ATTENTIONS).map(
    (attend) => (g: Graph) => maskgitGraph(g, generator.stored, inputs, attend),
  );
  yield against("maskgit step", () => forward(tokens, attributes), ...graphs);

  const tokenizer = await shipped(gpu, "grit-vq");
  const convnet = tokenizer.manifest.config as ConvnetConfig;
  const latents = random(1, config.grid, config.grid, convnet.latent);
  const z = gpu.constant(latents.values, latents.shape);
  const decoders: Map<number, Layer> = convDecoders(tokenizer.p.at("decoder"), convnet);
  for (const [scale, decoder] of decoders) {
    yield against(
      `grit-vq decoder, ${64 * scale} px`,
      () => decoder(z),
      (g) => decoderGraph(g, tokenizer.stored, convnet, latents, scale),
    );
  }
}
