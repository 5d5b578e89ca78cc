/** Kernels on feature maps, [B, H, W, C], beside the convolution. */
import { type Activation, activationOf } from "./activations.ts";
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

/** Copies one band's share of a region of a map: modulated, activated, enlarged, and with zeros past the edges. */
export const frameKernel = family("frame", (modulated: boolean, activation: Activation) => ({
  buffers: { x: "f32", table: "f32", out: "mut f32" },
  params: {
    ...({ count: "u32", start: "u32", channels: "u32", out_width: "u32", zoom: "u32" } as const),
    ...({ top: "i32", left: "i32", height: "u32", width: "u32", band_top: "u32" } as const),
  },
  ...overElements(
    /* wgsl */ `
    let pixel = (p.start + i) / p.channels;
    let c = i % p.channels;
    // Places before the corner wrap around, and so fall outside too.
    let at = vec2u(vec2i(vec2u(pixel / p.out_width, pixel % p.out_width)) + vec2i(p.top, p.left)) / p.zoom;
    var value = 0.0;
    if (all(at < vec2u(p.height, p.width))) {
      let own = x[((at.x - p.band_top) * p.width + at.y) * p.channels + c];
      value = activate(vec4f(${modulated ? "own * (1.0 + table[c]) + table[p.channels + c]" : "own"})).x;
    }
    out[p.start + i] = value;`,
    activationOf(activation),
  ),
}));

/** Each pixel's channels from a, and then those from b. */
export const concatKernel = family("concat", () => ({
  buffers: { a: "f32", b: "f32", out: "mut f32" },
  params: { count: "u32", of_a: "u32", of_b: "u32" },
  ...overElements(/* wgsl */ `
    let pixel = i / (p.of_a + p.of_b);
    let c = i % (p.of_a + p.of_b);
    if (c < p.of_a) { out[i] = a[pixel * p.of_a + c]; } else { out[i] = b[pixel * p.of_b + c - p.of_a]; }`),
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
