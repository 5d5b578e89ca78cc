/** The model rows: one guided pass of a shipped network, for one picture. */
import type { Tensor } from "../src/engine/device/device.ts";
import { backbone, backboneConfig, backboneParts, tokenTransformer } from "../src/engine/generators/backbone.ts";
import type { LatentConfig } from "../src/engine/generators/latent.ts";
import type { Gpu } from "../src/engine/gpu/gpu.ts";
import { parametersOf } from "../src/engine/loading/parameters.ts";
import { Weights } from "../src/engine/loading/weights.ts";
import { type ConvnetConfig, convDecoders } from "../src/engine/nn/convnet.ts";
import type { KvCache } from "../src/engine/nn/kv-cache.ts";
import type { Layer } from "../src/engine/nn/layer.ts";
import { gridCells, rotationsAt } from "../src/engine/nn/rope.ts";
import { TIME_FEATURES } from "../src/engine/nn/timesteps.ts";
import { gatedAt, type Modulate } from "../src/engine/nn/transformer.ts";
import { type UNetConfig, unet } from "../src/engine/nn/unet.ts";
import { range } from "../src/engine/ops/indexing.ts";
import { linear } from "../src/engine/ops/matmul.ts";
import { encodeCondition } from "../src/engine/sampling/conditions.ts";
import { parseSafetensors } from "../src/engine/weights/formats/safetensors.ts";
import { parseManifest } from "../src/engine/weights/manifest.ts";
import type { Choice } from "../src/index.ts";
import { timed } from "./case.ts";
import { type Operand, random } from "./operands.ts";
import type { Graph } from "./peers/onnx-graph.ts";
import type * as graphs from "./peers/ort-models.ts";

export interface ModelRow {
  name: string;
  prepare(gpu: Gpu): Promise<{
    ours(): Tensor;
    /** The same in ONNX, by the module that writes it. Returns the output's name. */
    theirs(onnx: typeof graphs, g: Graph, attend: graphs.Attend): string;
    attends?: boolean;
  }>;
}

export async function shipped(gpu: Gpu, id: string) {
  const bytes = async (file: string) =>
    new Uint8Array(await (await fetch(`${import.meta.env.BASE_URL}weights/${id}/${file}`)).arrayBuffer());
  const stored = parseSafetensors(await bytes("model.safetensors"), id);
  const p = parametersOf(new Weights(gpu, { tensors: stored, location: id }));
  return { stored, manifest: parseManifest(await bytes("manifest.json"), id), p };
}

const upload = (gpu: Gpu, { values, shape }: Operand): Tensor => gpu.constant(values, shape);

/** A generator, the attribute rows of both branches, and what ONNX needs to know of both. */
async function guided(gpu: Gpu, id: string) {
  const { p, stored, manifest } = await shipped(gpu, id);
  const config = { ...(manifest.config as LatentConfig & { codes: number }), conditions: manifest.conditions };
  const rows = Int32Array.from(
    ([{ style: "dylan" }, {}] as Choice[]).flatMap((own) => encodeCondition(config.conditions, own)),
  );
  const table = rotationsAt(p, config, gridCells(config.grid));
  const step = {
    stored,
    config,
    attributes: { values: rows, shape: [2, 1, rows.length / 2] },
    rotations: await timed(gpu, () => table)(),
  };
  return { p, manifest, config, table, step, attributes: gpu.constant(rows, [2, 1, 1, rows.length / 2]) };
}

const maskgit: ModelRow["prepare"] = async (gpu) => {
  const { p, manifest, config, step, attributes } = await guided(gpu, "maskgit");
  const ids = Int32Array.from({ length: config.grid ** 2 }, (_, i) => (i % 2 ? config.codes : 31 * i));
  const forward = tokenTransformer(p, backboneConfig(manifest, {}));
  const tokens = gpu.constant(ids, [1, ids.length]);
  return {
    attends: true,
    ours: () => forward(tokens, attributes),
    theirs: (onnx, g, attend) => onnx.maskgitGraph(g, step, attend, { values: ids, shape: [1, ids.length] }),
  };
};

/** Halfway through a picture. */
const CACHED = 32;

const raster: ModelRow["prepare"] = async (gpu) => {
  const { p, config, table, step, attributes } = await guided(gpu, "raster");
  const { transform, readOut } = backboneParts(p, config, config.codes, table);
  const x = random(1, 1, config.width);
  const held = range(config.depth).map(() => random(2, CACHED + 1, 2 * config.width));
  const cache: KvCache = { length: CACHED, blocks: held.map((own) => upload(gpu, own)) };
  const turns = step.rotations.slice(CACHED * table.dim(2), (CACHED + 1) * table.dim(2));
  const input = upload(gpu, x);
  const rotations = gpu.constant(turns, [1, 1, turns.length]);
  return {
    attends: true,
    ours: () => readOut(transform(input, attributes, { cache, rotations })),
    theirs: (onnx, g, attend) => onnx.rasterGraph(g, { ...step, rotations: turns }, attend, x, held),
  };
};

const dit: ModelRow["prepare"] = async (gpu) => {
  const { p, config, step, attributes } = await guided(gpu, "dit");
  const { width: C, latent, grid, depth } = config;
  const embed = p.linear("embed", latent, C);
  const transform = backbone(p, config, latent);
  const z = random(1, grid * grid, latent);
  const table = random(1, 6 * depth * C);
  const input = upload(gpu, z);
  const of = upload(gpu, table);
  const modulate: Modulate = (block) => [gatedAt(of, 6 * block * C, C), gatedAt(of, (6 * block + 3) * C, C)];
  return {
    attends: true,
    ours: () => transform(linear(input, embed), attributes, { modulate }),
    theirs: (onnx, g, attend) => onnx.ditGraph(g, step, attend, z, table.values),
  };
};

const decoder =
  (scale: number): ModelRow["prepare"] =>
  async (gpu) => {
    const { p, stored, manifest } = await shipped(gpu, "grit-vq");
    const config = manifest.config as ConvnetConfig;
    const latents = random(1, 8, 8, config.latent);
    const decode = convDecoders(p.at("decoder"), config).get(scale) as Layer;
    const z = upload(gpu, latents);
    return { ours: () => decode(z), theirs: (onnx, g) => onnx.decoderGraph(g, stored, config, latents, scale) };
  };

const ssdd: ModelRow["prepare"] = async (gpu) => {
  const { p, stored, manifest } = await shipped(gpu, "ssdd");
  const config = manifest.config as UNetConfig;
  const inputs = [random(1, 64, 64, 3), random(1, TIME_FEATURES), random(1, 8, 8, config.latent)] as const;
  const denoise = unet(p.at("denoiser"), config);
  const x = upload(gpu, inputs[0]);
  const time = upload(gpu, inputs[1]);
  const z = upload(gpu, inputs[2]);
  return { ours: () => denoise(x, time, z), theirs: (onnx, g) => onnx.unetGraph(g, stored, config, ...inputs) };
};

export const MODEL_ROWS: ModelRow[] = Object.entries({
  "maskgit step": maskgit,
  "grit-vq decoder, 64 px": decoder(1),
  "grit-vq decoder, 128 px": decoder(2),
  "raster step": raster,
  "dit step": dit,
  "ssdd decoder, 64 px": ssdd,
}).map(([name, prepare]) => ({ name, prepare }));
