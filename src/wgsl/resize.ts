import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

/** Bilinear, with half-pixel centres. A thread takes one output pixel. */
export const resizeKernel = family("resize", () => ({
  buffers: { x: "f32", out: "mut f32" },
  params: {
    count: "u32",
    height: "u32",
    width: "u32",
    out_height: "u32",
    out_width: "u32",
    channels: "u32",
  },
  ...overElements(/* wgsl */ `
    let pixel = vec2u(i / p.out_width % p.out_height, i % p.out_width);
    let place = max((vec2f(pixel) + 0.5) * f32(p.height) / f32(p.out_height) - 0.5, vec2f());
    let low = vec2u(place);
    let high = min(low + 1u, vec2u(p.height, p.width) - 1u);
    let lines = i / (p.out_height * p.out_width) * p.height + vec4u(low.x, low.x, high.x, high.x);
    let at = (lines * p.width + vec4u(low.y, high.y, low.y, high.y)) * p.channels;
    let share = place - vec2f(low);
    for (var c = 0u; c < p.channels; c++) {
      out[i * p.channels + c] = mix(mix(x[at.x + c], x[at.y + c], share.y), mix(x[at.z + c], x[at.w + c], share.y), share.x);
    }`),
}));

export const unitLengthKernel = family("unit-length", () => ({
  buffers: { x: "mut f32" },
  params: { count: "u32", channels: "u32" },
  ...overElements(/* wgsl */ `
    let first = i * p.channels;
    var squares = 0.0;
    for (var c = first; c < first + p.channels; c++) { squares += x[c] * x[c]; }
    for (var c = first; c < first + p.channels; c++) { x[c] /= max(sqrt(squares), 1e-12); }`),
}));
