import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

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
