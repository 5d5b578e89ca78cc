/** FLUX.2's double block and single block as an ONNX graph, with the same four-bit weights in `MatMulNBits`. */
import { range } from "../../src/engine/ops/indexing.ts";
import type { FluxConfig } from "../../src/engine/published/flux2/transformer.ts";
import type { StoredTensor } from "../../src/engine/weights/formats/format.ts";
import type { Operand } from "../operands.ts";
import type { Graph } from "./onnx-graph.ts";
import { type Attend, layers, type Stored } from "./ort-layers.ts";

export interface FluxInputs {
  text: Operand;
  image: Operand;
  /** A scale, a shift and a gate for each of five branches. The first and the last are less one. */
  modulations: Operand;
  cells: number[][];
}

/** Q4_0 has a block's halves in the two nibbles, and the peer has neighbours there. Both subtract 8. */
function fourBitProduct(g: Graph, x: string, { shape: [N = 0, K = 0], bytes }: Required<StoredTensor>): string {
  const blocks = (N * K) / 32;
  const halves = new Float16Array(bytes.buffer);
  const scales = Float32Array.from({ length: blocks }, (_, block) => halves[9 * block] as number);
  const packed = new Uint8Array(16 * blocks);
  const nibble = (block: number, i: number): number =>
    ((bytes[18 * block + 2 + (i & 15)] as number) >> (4 * (i >> 4))) & 15;
  for (let i = 0; i < packed.length; i++)
    packed[i] = nibble(i >> 4, 2 * (i & 15)) | (nibble(i >> 4, 2 * (i & 15) + 1) << 4);
  const operands = [x, g.bytes(packed, [N, K / 32, 16]), g.constant({ values: scales, shape: [blocks] })];
  return g.op("microsoft.MatMulNBits", operands, { K, N, bits: 4, block_size: 32 });
}

export function fluxGraph(g: Graph, stored: Stored, config: FluxConfig, attend: Attend, inputs: FluxInputs): string {
  const { width: C, heads, hidden, ropeAxes, ropeBase } = config;
  const { add, chunk, constant, silu } = layers(g, stored);
  const D = C / heads;
  const L = inputs.text.shape[1] as number;
  const T = inputs.cells.length;
  const epsilon = { float: config.epsilon };
  const product = (x: string, name: string): string =>
    fourBitProduct(g, x, stored.get(`${name}.weight`) as Required<StoredTensor>);
  const slice = (x: string, from: number, to: number, axis: number): string =>
    g.op("Slice", [x, g.integers(from), g.integers(to), g.integers(axis)]);

  const row = (i: number, plus: number): string =>
    g.input({ values: inputs.modulations.values.slice(i * C, (i + 1) * C).map((value) => value + plus), shape: [C] });
  const normed = (x: string, branch: number): string =>
    g.op("LayerNormalization", [x, row(3 * branch, 1), row(3 * branch + 1, 0)], { epsilon });
  const gated = (x: string, y: string, branch: number): string => add(x, g.op("Mul", [y, row(3 * branch + 2, 1)]));
  const swiglu = (x: string): string => g.op("Mul", [silu(chunk(x, 0, hidden)), chunk(x, 1, hidden)]);
  const byHead = (x: string): string => g.reshape(x, 1, -1, heads, D);
  const headNorm = (x: string, name: string): string =>
    g.op("SimplifiedLayerNormalization", [byHead(x), constant(`${name}.weight`)], { axis: -1, epsilon });

  const angles = inputs.cells.flatMap((cell) =>
    ropeAxes.flatMap((width, axis) =>
      range(width / 2).map((k) => (cell[axis] as number) * ropeBase ** ((-2 * k) / width)),
    ),
  );
  const turns = [Math.cos, Math.sin].map((turn) =>
    g.constant({ values: Float32Array.from(angles, turn), shape: [T, D / 2] }),
  );
  const rotated = (x: string): string =>
    byHead(g.op("microsoft.RotaryEmbedding", [g.reshape(x, 1, T, C), g.integers(0), ...turns], { interleaved: 1 }));
  const attention = ([q = "", k = "", v = ""]: string[]): string => attend(g, [rotated(q), rotated(k), v], heads, D);

  function projected(x: string, projections: string[], norms: string[]): string[] {
    const [q = "", k = "", v = ""] = projections.map((name) => product(x, `double.attn.${name}`));
    return [headNorm(q, `double.attn.${norms[0]}`), headNorm(k, `double.attn.${norms[1]}`), byHead(v)];
  }
  function finished(x: string, attended: string, out: string, mlp: string, branch: number): string {
    const h = gated(x, product(attended, `double.attn.${out}`), branch);
    const up = product(normed(h, branch + 1), `double.${mlp}.linear_in`);
    return gated(h, product(swiglu(up), `double.${mlp}.linear_out`), branch + 1);
  }

  const text = g.input(inputs.text);
  const image = g.input(inputs.image);
  const ofText = projected(
    normed(text, 0),
    ["add_q_proj", "add_k_proj", "add_v_proj"],
    ["norm_added_q", "norm_added_k"],
  );
  const ofImage = projected(normed(image, 2), ["to_q", "to_k", "to_v"], ["norm_q", "norm_k"]);
  const joint = attention(ofText.map((own, i) => g.op("Concat", [own, ofImage[i] as string], { axis: 1 })));
  const streams = [
    finished(text, slice(joint, 0, L, 1), "to_add_out", "ff_context", 0),
    finished(image, slice(joint, L, T, 1), "to_out.0", "ff", 2),
  ];

  const x = g.op("Concat", streams, { axis: 1 });
  const all = product(normed(x, 4), "single.attn.to_qkv_mlp_proj");
  const q = headNorm(chunk(all, 0, C), "single.attn.norm_q");
  const k = headNorm(chunk(all, 1, C), "single.attn.norm_k");
  const both = [attention([q, k, byHead(chunk(all, 2, C))]), swiglu(slice(all, 3 * C, 3 * C + 2 * hidden, -1))];
  return gated(x, product(g.op("Concat", both, { axis: -1 }), "single.attn.to_out"), 4);
}
