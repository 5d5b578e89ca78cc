/** The pixel denoiser that SSDD and ε-VAE share. Its twin is training/nn/unet.py. */
import type { Tensor } from "../device/device.ts";
import { add, depthToSpace } from "../ops/elementwise.ts";
import { range } from "../ops/indexing.ts";
import { conv, linear } from "../ops/matmul.ts";
import { resBlock, type Stage } from "./convnet.ts";
import { numbered, type Parameters, sequence } from "./layer.ts";
import { TIME_FEATURES } from "./timesteps.ts";
import { transformerBlocks } from "./transformer.ts";

export interface UNetConfig {
  latent: number;
  /** At an eighth of the picture's size, and on the way up at a quarter. */
  trunk: Stage;
  fine: Stage;
  /** How many tokens the attention reaches along each axis. */
  window: number;
  attention: { depth: number; heads: number; hidden: number };
}

/** From x, the time's features [1, F] and latents [B, h, w, latent]. */
export type Conditioned = (x: Tensor, time: Tensor, z: Tensor) => Tensor;

/** Residual blocks whose norms are modulated by the time and, position by position, by the latents. */
function level(p: Parameters, [width, depth]: Stage, latent: number, zoom: number): Conditioned {
  const blocks = numbered(p.at("blocks"), depth, (own) => resBlock(own, width));
  const spatial = p.linear("spatial", latent, zoom ** 2 * 2 * depth * width);
  const temporal = p.linear("time", TIME_FEATURES, 2 * depth * width);
  return (input, time, z) =>
    input.device.scope(() => {
      const coarse = linear(z, spatial);
      const of = add(zoom > 1 ? depthToSpace(coarse, zoom) : coarse, linear(time, temporal));
      return sequence(...blocks.map((block, i) => (x: Tensor) => block(x, { of, offset: 2 * i * width })))(input);
    });
}

/** Noisy pixels to the clean picture. */
export function unet(p: Parameters, { latent, trunk, fine, window, attention }: UNetConfig): Conditioned {
  const [C] = trunk;
  const [F] = fine;
  const { depth, heads } = attention;
  const side = 2 * window + 1;
  const pixels = p.conv("pixels", 3, F, 4);
  const enlarge = p.linear("enlarge", latent, 4 * F);
  const descent = level(p.at("descent"), [F, 1], latent, 2);
  const down = p.conv("down", F, C, 2);
  const stem = p.conv("stem", latent, C, 3);
  const middle = level(p.at("middle"), trunk, latent, 1);
  const blocks = transformerBlocks(p.at("blocks"), { width: C, ...attention });
  const all = p.values("offsets", depth, heads, side, side);
  const size = heads * side * side;
  const tables = range(depth).map((i) => p.table(all.slice(i * size, (i + 1) * size), heads, side, side));
  const up = p.linear("up", C, 4 * F);
  const skip = p.linear("skip", F, F);
  const out = p.conv("out", F, 4 * 4 * 3, 3);
  const ascent = level(p.at("ascent"), fine, latent, 2);

  return (noisy, time, z) => {
    const B = z.dim(0);
    const rows = z.dim(1);
    const columns = z.dim(2);
    const start = conv(noisy, pixels, { stride: 4, residual: depthToSpace(linear(z, enlarge), 2) });
    const skipped = descent(start, time, z); // [B, H/4, W/4, F]
    const x = middle(conv(skipped, down, { stride: 2, residual: conv(z, stem) }), time, z); // [B, H/8, W/8, C]
    const windows = tables.map((offsets) => ({ offsets, columns }));
    const features = blocks(x.view(B, rows * columns, C), { windows }).view(B, rows, columns, C);
    const joined = linear(skipped, skip, { residual: depthToSpace(linear(features, up), 2) });
    return depthToSpace(conv(ascent(joined, time, z), out), 4);
  };
}

/** How many tokens away an input can still change an output, in one pass. */
export const unetReach = ({ trunk, fine, window, attention }: UNetConfig): number =>
  1 + trunk[1] + attention.depth * window + Math.ceil((fine[1] + 1) / 2);
