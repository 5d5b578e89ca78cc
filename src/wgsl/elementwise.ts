/** Kernels with one thread per output element. */
import { type Activation, activationOf } from "./activations.ts";
import { family } from "./kernel.ts";
import { PACKED_ELEMENT, type PlainFormat, unpackFour } from "./loaders.ts";

export const ELEMENT_THREADS = 64;

/** Runs `body` for each `i` below `p.count`. */
export const overElements = (body: string, helpers = ""): { threads: number; code: string } => ({
  threads: ELEMENT_THREADS,
  code: /* wgsl */ `${helpers}
    fn main(group: u32, thread: u32) {
      let i = group * ${ELEMENT_THREADS}u + thread;
      if (i < p.count) { ${body} }
    }`,
});

/** a + b over four axes. A stride of zero broadcasts. */
export const addKernel = family("add", () => ({
  buffers: { a: "f32", b: "f32", out: "mut f32" },
  params: {
    count: "u32",
    ...({ n1: "u32", n2: "u32", n3: "u32" } as const),
    ...({ a0: "u32", a1: "u32", a2: "u32", a3: "u32" } as const),
    ...({ b0: "u32", b1: "u32", b2: "u32", b3: "u32" } as const),
  },
  ...overElements(/* wgsl */ `
    let at = vec4u(i / (p.n1 * p.n2 * p.n3), i / (p.n2 * p.n3) % p.n1, i / p.n3 % p.n2, i % p.n3);
    out[i] = a[dot(at, vec4u(p.a0, p.a1, p.a2, p.a3))] + b[dot(at, vec4u(p.b0, p.b1, p.b2, p.b3))];`),
}));

/** With an offset, b may be the second half of a. If a is `alone`, there is no b. */
export const weightedSumKernel = family("weighted-sum", (alone?: true) => ({
  buffers: { a: "f32", b: !alone && "f32", out: "mut f32" },
  params: { count: "u32", of_a: "f32", of_b: "f32", offset: "u32" },
  ...overElements(`out[i] = p.of_a * a[i]${alone ? "" : " + p.of_b * b[p.offset + i]"};`),
}));

export const rescaleKernel = family("rescale", () => ({
  buffers: { x: "f32", gain: "f32", bias: "f32", out: "mut f32" },
  params: { count: "u32", width: "u32" },
  ...overElements("let value = x[i] * gain[i % p.width] + bias[i % p.width]; watch(value); out[i] = value;"),
}));

export const activateKernel = family("activate", (kind: Activation) => ({
  buffers: { x: "f32", out: "mut f32" },
  params: { count: "u32" },
  ...overElements("out[i] = activate(vec4f(x[i])).x;", activationOf(kind)),
}));

export const modulateKernel = family("modulate", () => ({
  buffers: { x: "f32", table: "f32", out: "mut f32" },
  params: { count: "u32", width: "u32", group_rows: "u32" },
  ...overElements(/* wgsl */ `
    let own = i / p.width / p.group_rows * 2u * p.width + i % p.width;
    out[i] = x[i] * (1.0 + table[own]) + table[own + p.width];`),
}));

export const meanTokenKernel = family("mean-token", () => ({
  buffers: { x: "f32", out: "mut f32" },
  params: { count: "u32", tokens: "u32", width: "u32" },
  ...overElements(/* wgsl */ `
    var sum = 0.0;
    for (var t = 0u; t < p.tokens; t++) { sum += x[(i / p.width * p.tokens + t) * p.width + i % p.width]; }
    out[i] = sum / f32(p.tokens);`),
}));

export const clampKernel = family("clamp", () => ({
  buffers: { x: "mut f32" },
  params: { count: "u32", bound: "f32" },
  ...overElements("watch(x[i]); x[i] = clamp(x[i], -p.bound, p.bound);"),
}));

/** Each output row is the sum of `bag` rows of a packed table, in which id j of a bag starts at row j·stride. Ids past `rows` add nothing. */
export const embedKernel = family("embed", (format: PlainFormat) => ({
  buffers: { table: PACKED_ELEMENT[format], scale: "f32", ids: "u32", out: "mut f32" },
  params: { count: "u32", width: "u32", bag: "u32", rows: "u32", stride: "u32" },
  ...overElements(
    /* wgsl */ `
    let column = i % p.width;
    var sum = 0.0;
    for (var j = 0u; j < p.bag; j++) {
      let id = ids[i / p.width * p.bag + j];
      let row = j * p.stride + id;
      if (id < p.rows) { sum += unpack_table(row * ((p.width + 3u) / 4u) + column / 4u)[column % 4u] * scale[row]; }
    }
    out[i] = sum;`,
    unpackFour("table", format),
  ),
}));

/** [lines, width, factor, run] to [lines, factor, width, run]. With the two middle sizes exchanged, it is its own inverse. */
export const depthToSpaceKernel = family("depth-to-space", () => ({
  buffers: { x: "f32", out: "mut f32" },
  params: { count: "u32", width: "u32", factor: "u32", run: "u32" },
  ...overElements(/* wgsl */ `
    let cell = i / p.run;
    let line = cell / p.width;
    out[i] = x[((line / p.factor * p.width + cell % p.width) * p.factor + line % p.factor) * p.run + i % p.run];`),
}));

/** Ends a convolution whose taps were multiplied apart. `products` is [B, H, W, outputs, taps]. */
export const sumTapsKernel = family("sum-taps", () => ({
  buffers: { products: "f32", scale: "f32", bias: "f32", out: "mut f32" },
  params: {
    start: "u32",
    count: "u32",
    outputs: "u32",
    window: "u32",
    stride: "u32",
    top: "i32",
    left: "i32",
    height: "u32",
    width: "u32",
    out_height: "u32",
    out_width: "u32",
  },
  ...overElements(/* wgsl */ `
    let pixel = (p.start + i) / p.outputs;
    let output = i % p.outputs;
    let line = pixel / p.out_width;
    let image = line / p.out_height;
    let corner = vec2u(line % p.out_height, pixel % p.out_width) * p.stride - vec2u(vec2i(p.top, p.left));
    let taps = p.window * p.window;
    var sum = 0.0;
    for (var tap = 0u; tap < taps; tap++) {
      let at = corner + vec2u(tap / p.window, tap % p.window); // Padding wraps around to far outside.
      if (all(at < vec2u(p.height, p.width))) {
        sum += products[(((image * p.height + at.x) * p.width + at.y) * p.outputs + output) * taps + tap];
      }
    }
    out[p.start + i] = sum * scale[output] + bias[output];`),
}));

/** Four floats to four bytes, each a whole number of steps. */
export const toInt8Kernel = family("to-int8", () => ({
  buffers: { x: "vec4f", out: "mut u32" },
  params: { count: "u32", step: "f32" },
  ...overElements(/* wgsl */ `
    watch(dot(x[i], vec4f(1.0)));
    let bytes = bitcast<vec4u>(vec4i(clamp(round(x[i] / p.step), vec4f(-127.0), vec4f(127.0)))) & vec4u(255u);
    out[i] = dot(bytes, vec4u(1u, 1u << 8u, 1u << 16u, 1u << 24u));`),
}));

/** RGBA bytes to RGB in [-1, 1]. */
export const fromPixelsKernel = family("from-pixels", () => ({
  buffers: { pixels: "u32", out: "mut f32" },
  params: { count: "u32" },
  ...overElements("out[i] = f32((pixels[i / 3u] >> (8u * (i % 3u))) & 255u) / 127.5 - 1.0;"),
}));

/** RGB in [-1, 1] to opaque RGBA bytes. */
export const toPixelsKernel = family("to-pixels", () => ({
  buffers: { x: "f32", out: "mut u32" },
  params: { count: "u32" },
  ...overElements(/* wgsl */ `
    let colour = vec3f(x[3u * i], x[3u * i + 1u], x[3u * i + 2u]);
    watch(colour.r + colour.g + colour.b);
    out[i] = pack4x8unorm(vec4f(colour, 1.0) * 0.5 + 0.5);`),
}));
