import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

/** Bilinear, between square maps with half-pixel centres. A thread takes one output pixel, so it can also scale it to unit length. */
export const resizeKernel = family("resize", () => ({
  buffers: { x: "f32", out: "mut f32" },
  params: { count: "u32", side: "u32", out_side: "u32", channels: "u32", unit: "u32" },
  ...overElements(/* wgsl */ `
    let pixel = vec2u(i / p.out_side % p.out_side, i % p.out_side);
    let place = max((vec2f(pixel) + 0.5) * f32(p.side) / f32(p.out_side) - 0.5, vec2f());
    let low = vec2u(place);
    let high = min(low + 1u, vec2u(p.side - 1u));
    let lines = i / (p.out_side * p.out_side) * p.side + vec4u(low.x, low.x, high.x, high.x);
    let at = (lines * p.side + vec4u(low.y, high.y, low.y, high.y)) * p.channels;
    let share = place - vec2f(low);
    var squares = 0.0;
    for (var c = 0u; c < p.channels; c++) {
      let value = mix(mix(x[at.x + c], x[at.y + c], share.y), mix(x[at.z + c], x[at.w + c], share.y), share.x);
      out[i * p.channels + c] = value;
      squares += value * value;
    }
    for (var c = 0u; c < p.unit * p.channels; c++) { out[i * p.channels + c] /= max(sqrt(squares), 1e-12); }`),
}));
