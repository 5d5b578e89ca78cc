/** Kernels on feature maps, [B, H, W, C], beside the convolution. */
import { type Activation, activationOf } from "./activations.ts";
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";
import { activationElement, loadFour, storeFour } from "./loaders.ts";

/** Copies consecutive runs of x to places `stride` apart. Sizes count vectors if it is `aligned`, and else floats. */
export const copyKernel = family("copy", (aligned: boolean) => ({
  buffers: { x: activationElement(aligned), out: `mut ${activationElement(aligned)}` },
  params: { count: "u32", run: "u32", stride: "u32", x_start: "u32", out_start: "u32" },
  ...overElements(/* wgsl */ `out[p.out_start + i + i / p.run * (p.stride - p.run)] = x[p.x_start + i];`),
}));

/** Scales, shifts and activates four channels of a pixel, by a table of C scales and then C shifts. */
export const applyTableKernel = family("apply-table", (aligned: boolean, activation: Activation) => ({
  buffers: {
    x: activationElement(aligned),
    table: activationElement(aligned),
    out: `mut ${activationElement(aligned)}`,
  },
  params: { count: "u32", channels: "u32" },
  ...overElements(
    /* wgsl */ `
    let quads = (p.channels + 3u) / 4u;
    let c = 4u * (i % quads);
    let at = i / quads * p.channels + c;
    let left = p.channels - c;
    store_out(at, left, activate(fma(load_x(at, left), load_table(c, left), load_table(p.channels + c, left))));`,
    [loadFour("x", aligned), loadFour("table", aligned), storeFour("out", aligned), activationOf(activation)].join(
      "\n",
    ),
  ),
}));

/** A 3×3 convolution of each channel by itself. */
export const depthwiseKernel = family("depthwise", () => ({
  buffers: { x: "f32", w: "f32", bias: "f32", out: "mut f32" },
  params: { count: "u32", height: "u32", width: "u32", channels: "u32" },
  ...overElements(/* wgsl */ `
    let pixel = i / p.channels;
    let c = i % p.channels;
    let corner = vec2u(pixel / p.width % p.height, pixel % p.width) - 1u;
    let image = pixel / (p.width * p.height) * p.height;
    var sum = bias[c];
    for (var tap = 0u; tap < 9u; tap++) {
      let at = corner + vec2u(tap / 3u, tap % 3u);
      if (all(at < vec2u(p.height, p.width))) { sum += w[9u * c + tap] * x[((image + at.x) * p.width + at.y) * p.channels + c]; }
    }
    out[i] = sum;`),
}));
