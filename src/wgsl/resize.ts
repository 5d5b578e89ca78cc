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

/** Bicubic, as PyTorch has it: Keys' kernel with a = −0.75, half-pixel centres, repeated edges and no antialiasing. */
export const bicubicKernel = family("bicubic", () => ({
  buffers: { x: "f32", out: "mut f32" },
  params: { count: "u32", side: "u32", out_side: "u32", channels: "u32" },
  ...overElements(
    /* wgsl */ `
    let pixel = i / p.channels;
    let place = (vec2f(vec2u(pixel / p.out_side, pixel) % p.out_side) + 0.5) * f32(p.side) / f32(p.out_side) - 0.5;
    let lines = pixel / (p.out_side * p.out_side) * p.side + taps(place.x);
    let down = weights(place.x);
    var sum = 0.0;
    for (var j = 0; j < 4; j++) {
      let at = (lines[j] * p.side + taps(place.y)) * p.channels + i % p.channels;
      sum += down[j] * dot(weights(place.y), vec4f(x[at.x], x[at.y], x[at.z], x[at.w]));
    }
    out[i] = sum;`,
    /* wgsl */ `
    const AROUND = vec4f(-1, 0, 1, 2);
    fn taps(place: f32) -> vec4u { return vec4u(clamp(floor(place) + AROUND, vec4f(), vec4f(f32(p.side - 1u)))); }
    fn weights(place: f32) -> vec4f {
      let d = abs(AROUND - fract(place));
      return select(-0.75 * (((d - 5.0) * d + 8.0) * d - 4.0), (1.25 * d - 2.25) * d * d + 1.0, d <= vec4f(1.0));
    }`,
  ),
}));
