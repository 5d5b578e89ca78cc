/** tests/fixtures/gguf/types.gguf: random blocks of each type, and what the gguf package expands them to. */
import { parametersOf } from "../../src/engine/loading/parameters.ts";
import { withBlocks } from "../../src/engine/loading/streaming/blocks.ts";
import { Weights } from "../../src/engine/loading/weights.ts";
import { gguf } from "../../src/engine/weights/formats/gguf/gguf.ts";
import { typeNamed } from "../../src/engine/weights/formats/gguf/types.ts";
import { keepingBlocks } from "../../src/engine/weights/gguf-packing.ts";
import { PLAIN } from "../../src/engine/weights/packing.ts";

export const BLOCK_TYPES = ["Q4_0", "Q4_1", "Q5_0", "Q5_1", "Q8_0", "Q2_K", "Q3_K", "Q4_K", "Q5_K", "Q6_K"];

const file = new Uint8Array(await (await fetch("/tests/fixtures/gguf/types.gguf")).arrayBuffer());
const read = async (from, to) => file.slice(from, to);
const { stateDicts } = await gguf.read({ location: "types.gguf", read, size: async () => file.length });

function bytesOf(name) {
  const { from, to } = stateDicts.get("").find((entry) => entry.name === name);
  return file.slice(from, to);
}

export const sampleOf = (dtype) => ({
  bytes: bytesOf(dtype),
  values: new Float32Array(bytesOf(`${dtype}.values`).buffer),
});

/** A stored matrix of the sample's blocks in a random order, and its values. */
export function randomBlocks(dtype, outputs, inputs, random) {
  const sample = sampleOf(dtype);
  const block = typeNamed(dtype);
  const count = sample.values.length / block.values;
  const picks = [...random((outputs * inputs) / block.values)].map(
    (draw) => Math.floor((count * (draw + 1)) / 2) % count,
  );
  const runsOf = (all, length) => picks.flatMap((i) => [...all.subarray(i * length, (i + 1) * length)]);
  const bytes = Uint8Array.from(runsOf(sample.bytes, block.bytes));
  return {
    tensor: { dtype, shape: [outputs, inputs], rowBytes: bytes.length / outputs, bytes },
    values: Float32Array.from(runsOf(sample.values, block.values)),
  };
}

/** As the loader hands them to a network. `tensors` are by layer. */
export function blockParameters(device, tensors) {
  const named = Object.entries(tensors).map(([name, tensor]) => [`${name}.weight`, tensor]);
  const weights = new Weights(device, { tensors: new Map(named), location: "test" });
  return withBlocks(parametersOf(weights, keepingBlocks(PLAIN)), weights).biased(false);
}
