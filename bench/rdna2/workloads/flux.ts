/** FLUX.2 klein at its real widths, in each of GGUF's types and in the formats that its own folder can have. */
import type { Device } from "../../../src/engine/device/device.ts";
import type { Parameters } from "../../../src/engine/nn/layer.ts";
import { linear } from "../../../src/engine/ops/matmul.ts";
import { expand, withLowRank } from "../../../src/engine/ops/packed.ts";
import { fluxTransformer, rotationsOf } from "../../../src/engine/published/flux2/transformer.ts";
import { qwenStates } from "../../../src/engine/published/qwen/text-encoder.ts";
import { GGUF_FORMATS } from "../../../src/wgsl/gguf-blocks.ts";
import { INT4_BLOCKS } from "../../../src/wgsl/int4-blocks.ts";
import type { BlockFormat, WeightFormat } from "../../../src/wgsl/loaders.ts";
import { KLEIN_4B, QWEN3_4B } from "../../flux-sizes.ts";
import { emptyParameters, nameOf, type Workload } from "./workload.ts";

const WORDS = 512;
const SIDE = 64;

function klein(device: Device, p: Parameters): void {
  const config = { ...KLEIN_4B, doubleDepth: 1, singleDepth: 1 };
  const states = qwenStates(p.at("text"), QWEN3_4B, [1, 1, 1])(device.empty([1, WORDS, QWEN3_4B.width]), 20);
  const { forward, modulationsAt, embedText } = fluxTransformer(p, config);
  const rotations = rotationsOf(device, config, WORDS, [[SIDE, SIDE]]);
  const context = { text: embedText(states), references: [], rotations };
  forward(device.empty([1, SIDE ** 2, config.channels]), modulationsAt(device, 500), context);
}

/** An embedding's rows, and a layer with a LoRA beside it under each ending that klein has. */
function besideBlocks(device: Device, format: BlockFormat): void {
  const { width: C } = KLEIN_4B;
  const floats = emptyParameters(device, "f32");
  const packed = emptyParameters(device, format).linear("layer", C, C);
  const layer = withLowRank(packed, floats.linear("down", C, 32), floats.linear("up", 32, C));
  const x = expand(packed.values, format, [1, C, C]);
  const gate = { of: device.empty([1, C]), offset: 0 };
  for (const ending of [{ activation: "silu", glu: true } as const, { gate, residual: x }, { residual: x }])
    linear(x, layer, ending);
}

const FORMATS: WeightFormat[] = ["bf16", "int8", INT4_BLOCKS, ...Object.values(GGUF_FORMATS)];

export const FLUX: Workload[] = [
  ...FORMATS.map(
    (format): Workload => ({
      name: `FLUX.2 klein, ${nameOf(format)}`,
      run: (device) => device.run(() => klein(device, emptyParameters(device, format))),
    }),
  ),
  ...Object.values(GGUF_FORMATS).map(
    (format): Workload => ({
      name: `embeddings and LoRAs, ${format.name}`,
      run: (device) => device.run(() => besideBlocks(device, format)),
    }),
  ),
];
