import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

/** A thread takes one pixel. Each of the palette's entries is a colour and a radius. */
export const snapKernel = family("snap", () => ({
  buffers: { x: "mut f32", palette: "vec4f" },
  params: { count: "u32", width: "u32" },
  ...overElements(/* wgsl */ `
    let pixel = vec3f(x[3u * i], x[3u * i + 1u], x[3u * i + 2u]);
    var sum = pixel;
    for (var k = 0u; k < p.width; k++) {
      let gap = palette[k].xyz - pixel;
      sum += gap * (1.0 - smoothstep(0.5, 1.5, length(gap) / palette[k].w));
    }
    for (var c = 0u; c < 3u; c++) { x[3u * i + c] = sum[c]; }`),
}));
