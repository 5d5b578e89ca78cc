/** Single products, convolutions and attentions, which make the table's rows. */
import type { Device } from "../../../src/engine/device/device.ts";
import { attention } from "../../../src/engine/ops/attention.ts";
import { channelRope } from "../../../src/engine/ops/channel-rope.ts";
import { conv, linear } from "../../../src/engine/ops/matmul.ts";
import { snap } from "../../../src/engine/ops/palette.ts";
import { GGUF_FORMATS } from "../../../src/wgsl/gguf-blocks.ts";
import type { BlockFormat, WeightFormat } from "../../../src/wgsl/loaders.ts";
import { TEXT_TOKENS } from "../../published-sizes.ts";
import { emptyParameters, FORMATS, nameOf, type Row, type Workload } from "./workload.ts";

const FLOATS: WeightFormat[] = ["f32", "f16", "bf16"];
/** Those of Stable Diffusion, SDXL, DiT-XL, FLUX and the autoencoders, and the powers of two. */
const HEAD_WIDTHS = [16, 32, 40, 64, 72, 80, 128, 160, 256, 512];
const TARGETED_HEAD_WIDTHS = [64, 72, 128, 160];
const HEADS = 8;

const operation = (name: string, row: Row | undefined, compute: (device: Device) => unknown): Workload => ({
  name,
  row,
  run: (device) => device.run(() => compute(device)),
});

const productRow = (format: WeightFormat): Row => ({
  target: { density: FLOATS.includes(format) ? 0.88 : 0.85, waves: 4 },
});

/** The two of GGUF's types that most files are made of. */
const ggufRow = ({ name }: BlockFormat): Row =>
  ["Q4_K", "Q8_0"].includes(name) ? { near: { operation: "product, f16", within: 0.1 } } : {};

const product = (format: WeightFormat, row = productRow(format)): Workload =>
  operation(`product, ${nameOf(format)}`, row, (device) =>
    linear(device.empty([2, 1024, 1280]), emptyParameters(device, format).linear("layer", 1280, 1280)),
  );

/** On tiles that are fitted to their rows. */
const shortProducts = (format: WeightFormat): Workload =>
  operation(`products of a prompt's length, ${nameOf(format)}`, undefined, (device) => {
    const layer = emptyParameters(device, format).linear("layer", 1280, 1280);
    for (const rows of [16, 32, 48, TEXT_TOKENS]) linear(device.empty([1, rows, 1280]), layer);
  });

const convolution = (format: WeightFormat): Workload =>
  operation(`convolution, ${nameOf(format)}`, productRow(format), (device) =>
    conv(device.empty([1, 64, 64, 512]), emptyParameters(device, format).conv("layer", 512, 512, 3)),
  );

/** As in a residual block, whose norm and activation are folded into its loads. */
const normalisedConvolution = operation("convolution after a norm and SiLU, f16", {}, (device) =>
  conv(device.empty([1, 64, 64, 512]), emptyParameters(device, "f16").conv("layer", 512, 512, 3), {
    table: device.empty([2, 512]),
    before: "silu",
  }),
);

const swiglu = (format: WeightFormat): Workload =>
  operation(`SwiGLU, ${nameOf(format)}`, undefined, (device) => {
    const layer = emptyParameters(device, format).linear("layer", 1280, 2 * 3584);
    for (const rows of [1, 256]) linear(device.empty([2, rows, 1280]), layer, { activation: "silu", glu: true });
  });

/** As loading multiplies a LoRA's two factors, a run of a weight's rows at a time. */
const loraProducts = operation("LoRAs' products", undefined, (device) => {
  for (const rank of [4, 64]) {
    const layer = emptyParameters(device, "f32").linear("down", rank, 1280);
    for (const rows of [4, 320]) linear(device.empty([rows, rank]), layer, { raw: true });
  }
});

const palette = operation("snapping to a palette", undefined, (device) =>
  snap(device.empty([1, 256, 256, 3]), device.empty([20, 4])),
);

/** As in l-DeTok's published tokenizer. */
const ropeByChannel = operation("RoPE with an angle for each channel", undefined, (device) =>
  channelRope(device.empty([1, 256, 3 * 768]), device.empty([256, 64, 2]), 2 * 768),
);

const columns = (device: Device, rows: number, width: number) => ({ of: device.empty([2, rows, width]), offset: 0 });

const selfAttention = (headWidth: number): Workload =>
  operation(
    `attention ${headWidth}`,
    { target: TARGETED_HEAD_WIDTHS.includes(headWidth) ? { density: 0.75, waves: 1 } : undefined },
    (device) => {
      const x = columns(device, 1024, HEADS * headWidth);
      return attention(x, x, x, HEADS, headWidth);
    },
  );

/** Many queries and a single one, among themselves, on a text and on a cache, with masks and grouped keys and without. */
const otherAttentions = (headWidth: number): Workload =>
  operation(`masks, caches and cross-attention at ${headWidth}`, undefined, (device) => {
    const width = HEADS * headWidth;
    const text = columns(device, TEXT_TOKENS, width);
    const cache = columns(device, 2048, 2 * width);
    for (const queries of [1024, TEXT_TOKENS, 16, 1]) {
      const q = columns(device, queries, width);
      const ranks = device.empty([queries]);
      attention(q, text, text, HEADS, headWidth);
      attention(q, q, q, HEADS, headWidth, { ranks });
      for (const options of [{}, { ranks }, { keyHeads: 2 }, { ranks, keyHeads: 2 }])
        attention(q, cache, { ...cache, offset: width }, HEADS, headWidth, { keys: 1500, ...options });
    }
  });

export const OPERATIONS: Workload[] = [
  ...FORMATS.map((format) => product(format)),
  ...Object.values(GGUF_FORMATS).map((format) => product(format, ggufRow(format))),
  ...[...FLOATS, "int8" as const].map(convolution), // Convolutions are never packed in four bits.
  normalisedConvolution,
  ...["f16" as const, GGUF_FORMATS.Q4_K as BlockFormat].map(shortProducts),
  ...FORMATS.map(swiglu),
  loraProducts,
  palette,
  ropeByChannel,
  ...HEAD_WIDTHS.map(selfAttention),
  ...HEAD_WIDTHS.map(otherAttentions),
];
