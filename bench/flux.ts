/** The model row of FLUX.2 klein: one double and one single block at the published width, on seeded weights in Q4_0. */
import { product } from "../src/engine/device/shapes.ts";
import { parametersOf } from "../src/engine/loading/parameters.ts";
import { gatedAt } from "../src/engine/nn/transformer.ts";
import { concatTokens } from "../src/engine/ops/sequences.ts";
import { doubleBlock, type StreamModulation, singleBlock } from "../src/engine/published/flux2/blocks.ts";
import { cellsOf, rotationsOf } from "../src/engine/published/flux2/transformer.ts";
import type { StoredTensor } from "../src/engine/weights/formats/format.ts";
import { keepingBlocks } from "../src/engine/weights/gguf-packing.ts";
import { PLAIN } from "../src/engine/weights/packing.ts";
import { KLEIN_4B } from "./flux-sizes.ts";
import { InventedWeights } from "./invented-weights.ts";
import type { ModelRow } from "./models.ts";
import { type Operand, random, uniform } from "./operands.ts";
import { seededTensor, seedOf } from "./seeded-weights.ts";

const WORDS = 16;
const SIDE = 8;

/** Of Q4_0: an f16 scale, and 32 values from −8 to 7. */
const BLOCK = { values: 32, bytes: 18, deviation: 4.6 };

/** Any bits will do for the values. Scales of either sign keep a row's mean at 0, and a layer keeps its input's variance. */
function seededBlocks(name: string, shape: number[]): StoredTensor {
  const [, inputs] = shape;
  if (!inputs) return seededTensor(name, shape);
  const blocks = product(shape) / BLOCK.values;
  const draws = uniform((blocks * BLOCK.bytes) / 2, seedOf(name));
  const words = new Uint16Array(draws.length);
  const halves = new Float16Array(words.buffer);
  for (let i = 0; i < words.length; i++) {
    const draw = draws[i] as number;
    if (i % (BLOCK.bytes / 2)) words[i] = 2 ** 15 * (draw + 1);
    else halves[i] = (draw * Math.sqrt(3 / inputs)) / BLOCK.deviation;
  }
  return { dtype: "Q4_0", shape, rowBytes: (inputs / BLOCK.values) * BLOCK.bytes, bytes: new Uint8Array(words.buffer) };
}

export const fluxBlocks: ModelRow = {
  name: "FLUX.2 klein blocks, 4 bits",
  async prepare(device) {
    const config = KLEIN_4B;
    const { width: C, epsilon } = config;
    const weights = new InventedWeights(device, seededBlocks);
    const p = parametersOf(weights, keepingBlocks(PLAIN)).biased(false);
    const norm = p.norm("layer", undefined, C, epsilon);
    const double = doubleBlock(p.at("double"), config, norm);
    const single = singleBlock(p.at("single"), config, norm);
    const inputs = {
      text: random(1, WORDS, C),
      image: random(1, SIDE ** 2, C),
      modulations: random(1, 5 * 3 * C), // Of the text's two branches, the image's two, and the single block's.
      cells: cellsOf(WORDS, [[SIDE, SIDE]]),
    };
    const placed = ({ values, shape }: Operand) => device.constant(values, shape);
    const text = placed(inputs.text);
    const image = placed(inputs.image);
    const table = placed(inputs.modulations);
    const branch = (i: number) => gatedAt(table, 3 * i * C, C);
    const stream = (i: number): StreamModulation => [branch(2 * i), branch(2 * i + 1)];
    return {
      constants: [text, image, table, ...weights.constants],
      attends: !device.info.software, // As in SD's step.
      ours() {
        const rotations = rotationsOf(device, config, WORDS, [[SIDE, SIDE]]);
        return single(concatTokens(...double([text, image], [stream(0), stream(1)], rotations)), branch(4), rotations);
      },
      theirs: (onnx, g, attend) => onnx.fluxGraph(g, weights.stateDict.tensors, config, attend, inputs),
    };
  },
};
