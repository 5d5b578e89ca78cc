/** The default pair as ONNX graphs, on the shipped weights expanded to f32. */
import type { ConvnetConfig, Stage } from "../../src/engine/nn/convnet.ts";
import type { StoredTensor } from "../../src/engine/weights/safetensors.ts";
import { type Operand, permute } from "../operands.ts";
import type { Feed, Graph } from "./onnx-graph.ts";
import { type ATTENTIONS, conv3x3 } from "./ort.ts";

type Stored = Map<string, StoredTensor>;

function expand(stored: Stored, name: string): Operand {
  const { values, shape } = stored.get(name) as StoredTensor;
  if (values instanceof Float32Array) return { values, shape };
  if (values instanceof Uint16Array) return { values: Float32Array.from(new Float16Array(values.buffer)), shape };
  const scale = expand(stored, `${name}_scale`).values;
  return {
    values: Float32Array.from(
      values,
      (value, i) => value * (scale[Math.floor((i * scale.length) / values.length)] as number),
    ),
    shape,
  };
}

function layers(g: Graph, stored: Stored) {
  const tensor = (name: string): Operand => expand(stored, name);
  const constant = (name: string): string => g.constant(tensor(name));
  return {
    constant,
    add: (a: string, b: string): string => g.op("Add", [a, b]),
    silu: (x: string): string => g.op("Mul", [x, g.op("Sigmoid", [x])]),
    norm: (x: string, name: string): string =>
      g.op("LayerNormalization", [x, constant(`${name}.weight`), constant(`${name}.bias`)]),
    conv: (x: string, name: string): string => conv3x3(g, x, tensor(`${name}.weight`), tensor(`${name}.bias`)),
    linear: (x: string, name: string): string =>
      g.op("Add", [g.op("MatMul", [x, g.constant(permute(tensor(`${name}.weight`), 1, 0))]), constant(`${name}.bias`)]),
  };
}

export interface StepInputs {
  config: { grid: number; width: number; depth: number; heads: number };
  /** [1, T] */
  tokens: Feed;
  /** [2, 1, A] */
  attributes: Feed;
  /** [T, head width / 2, 2] */
  rotations: Float32Array;
}

export function maskgitGraph(
  g: Graph,
  stored: Stored,
  inputs: StepInputs,
  attend: (typeof ATTENTIONS)["plain"],
): string {
  const { add, constant, linear, norm, silu } = layers(g, stored);
  const { grid, width, depth, heads } = inputs.config;
  const [T, d] = [grid * grid, width / heads];
  const [cos = "", sin = ""] = [0, 1].map((part) =>
    g.constant({ values: Float32Array.from(inputs.rotations.filter((_, i) => i % 2 === part)), shape: [T, d / 2] }),
  );
  const rotate = (x: string): string =>
    g.op("microsoft.RotaryEmbedding", [x, g.integers(0), cos, sin], { interleaved: 1, num_heads: heads });
  const gather = (table: string, ids: Feed): string => g.op("Gather", [constant(`${table}.weight`), g.input(ids)]);

  const attributes = g.op("ReduceSum", [gather("attributes", inputs.attributes), g.integers(2)], { keepdims: 0 });
  let x = add(add(gather("tokens", inputs.tokens), constant("positions")), attributes);
  for (let i = 0; i < depth; i++) {
    const qkv = linear(norm(x, `blocks.${i}.attention.norm`), `blocks.${i}.attention.qkv`);
    const parts = [0, 1, 2].map((n) =>
      g.op("Slice", [qkv, g.integers(n * width), g.integers((n + 1) * width), g.integers(2)]),
    );
    const split = parts.map((part, n) => g.reshape(n < 2 ? rotate(part) : part, 0, 0, heads, d));
    x = add(x, linear(attend(g, split, heads, d), `blocks.${i}.attention.out`));
    x = add(x, linear(silu(linear(norm(x, `blocks.${i}.mlp.norm`), `blocks.${i}.mlp.up`)), `blocks.${i}.mlp.down`));
  }
  return linear(norm(x, "norm"), "head");
}

export function decoderGraph(g: Graph, stored: Stored, config: ConvnetConfig, latents: Operand, scale: number): string {
  const { add, conv, linear, norm, silu } = layers(g, stored);
  const blocks = (input: string, name: string, [, depth]: Stage): string =>
    Array.from({ length: depth }, (_, i) => `${name}.${i}`).reduce(
      (x, block) => add(x, linear(silu(conv(norm(x, `${block}.norm`), `${block}.conv`)), `${block}.proj`)),
      input,
    );
  let side = latents.shape[1] as number;
  const depthToSpace = (x: string, factor: number): string => {
    const lines = g.transpose(g.reshape(x, side, side, factor, -1), 0, 2, 1, 3);
    side *= factor;
    return g.reshape(lines, 1, side, side, -1);
  };
  const head = `decoder.heads.${scale}`;
  let x = blocks(conv(g.input(latents), "decoder.stem"), "decoder.trunk", config.trunk);
  for (const [i, stage] of (config.heads[scale] ?? []).entries()) {
    x = blocks(depthToSpace(linear(x, `${head}.stages.${i}.up`), 2), `${head}.stages.${i}.blocks`, stage);
  }
  return depthToSpace(conv(x, `${head}.out`), 4);
}
