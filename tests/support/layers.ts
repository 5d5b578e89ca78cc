/** Linear layers in each format of weights, with the values that they stand for. */
import { pack } from "../../src/engine/weights/quantize.ts";
import { INT4_BLOCKS } from "../../src/wgsl/int4-blocks.ts";
import { BLOCK_TYPES, blockParameters, randomBlocks } from "./gguf.ts";
import { packedWeight, parameters } from "./gpu.ts";

export function layerIn(device, name, outputs, inputs, random) {
  if (BLOCK_TYPES.includes(name)) {
    const { tensor, values } = randomBlocks(name, outputs, inputs, random);
    return { layer: blockParameters(device, { w: tensor }).linear("w", inputs, outputs), values };
  }
  if (name !== "bf16" && name !== "blocks") {
    const { tensors, values } = packedWeight(name, [outputs, inputs], random);
    return { layer: parameters(device, tensors).biased(false).linear("w", inputs, outputs), values };
  }
  // Sevenths of a block's largest value, and few enough bits, so that neither format rounds.
  const values = random(outputs * inputs, 7).map(
    (value, i) => (i % 32 ? Math.round(value) : 7) / 2 ** (6 + ((i >> 5) % 3)),
  );
  const format = name === "blocks" ? INT4_BLOCKS : name;
  const words = Uint16Array.from(new Uint32Array(values.buffer), (word) => word >>> 16);
  const packed = pack(new Uint8Array(words.buffer), "BF16", { format, inputs, taps: 1 }).values;
  const plain = parameters(device, {}).matrix(values, outputs, inputs);
  return { layer: { ...plain, format, values: device.constant(packed, []) }, values };
}
