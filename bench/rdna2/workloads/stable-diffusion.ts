/** Each kind of layer in the U-Nets of Stable Diffusion and SDXL, at each stage's shapes, for one guided picture. */
import type { Device } from "../../../src/engine/device/device.ts";
import type { Parameters } from "../../../src/engine/nn/layer.ts";
import { attention } from "../../../src/engine/ops/attention.ts";
import { conv, linear } from "../../../src/engine/ops/matmul.ts";
import { normalise } from "../../../src/engine/ops/norm.ts";
import { chain, convLayer, inBands, resnet } from "../../../src/engine/published/blocks.ts";

interface Stage {
  side: number;
  width: number;
  heads: number;
}

/** At 512 px. Heads are 40, 80 and 160 wide. */
export const SD_STAGES: Stage[] = [
  { side: 64, width: 320, heads: 8 },
  { side: 32, width: 640, heads: 8 },
  { side: 16, width: 1280, heads: 8 },
  { side: 8, width: 1280, heads: 8 },
];

/** At 1,024 px. Heads are 64 wide. */
export const SDXL_STAGES: Stage[] = [
  { side: 128, width: 320, heads: 5 },
  { side: 64, width: 640, heads: 10 },
  { side: 32, width: 1280, heads: 20 },
];

const B = 2;
const TEXT_TOKENS = 77;
const BLOCKS = { groups: 32, epsilon: 1e-5, timeWidth: 1280 };

function convolutions(device: Device, p: Parameters, { side, width: C }: Stage): void {
  const blocks = chain(
    resnet(p.at("skip"), 2 * C, C, BLOCKS),
    convLayer(p, "down", C, C, { stride: 2 }),
    convLayer(p, "up", C, C, { zoom: 2 }),
  );
  const temb = device.empty([1, BLOCKS.timeWidth]);
  inBands((x) => blocks(x, { temb }))(device.empty([B, side, side, 2 * C]));
  conv(conv(device.empty([B, side, side, 4]), p.conv("in", 4, C, 3)), p.conv("out", C, 4, 3));
}

function transformer(device: Device, p: Parameters, { side, width: C, heads }: Stage, textWidth: number): void {
  const x = normalise(device.empty([B, side * side, C]), p.layerNorm("norm", C));
  const qkv = linear(x, p.linear("qkv", C, 3 * C));
  const text = linear(device.empty([B, TEXT_TOKENS, textWidth]), p.linear("text", textWidth, 2 * C));
  const q = { of: qkv, offset: 0 };
  attention(q, { of: qkv, offset: C }, { of: qkv, offset: 2 * C }, heads, C / heads);
  attention(q, { of: text, offset: 0 }, { of: text, offset: C }, heads, C / heads);
  const hidden = linear(x, p.linear("up", C, 8 * C), { activation: "exactGelu", glu: true });
  linear(hidden, p.linear("down", 4 * C, C), { residual: x });
}

export function unetLayers(device: Device, p: Parameters, stages: Stage[], textWidth: number): void {
  for (const [i, stage] of stages.entries()) {
    device.scope(() => convolutions(device, p.at(`convolutions.${i}`), stage));
    device.scope(() => transformer(device, p.at(`transformer.${i}`), stage, textWidth));
  }
}
