/**
 * Small networks that run in one dispatch. A workgroup takes one row through every layer, and keeps it in workgroup
 * memory. A thread has an output to itself, so no sum is shared among threads.
 *
 * A kernel cannot bind that many layers apart. It reads them from one tape, in the order that it uses them.
 */
import { type Activation, activationOf } from "./activations.ts";
import { overElements } from "./elementwise.ts";
import { family, LOWEST, unroll } from "./kernel.ts";
import { PACKED_ELEMENT, type PlainFormat, unpackFour } from "./loaders.ts";

const THREADS = 256;

/** So many of a thread's loads of weights are in flight at once. */
const LOADS = 4;

/** What workgroup memory has room for: a row, and the values within a branch, which for attention are three rows. */
export const MAX_WIDTH = 512;
export const MAX_INNER = 3 * MAX_WIDTH;

/**
 * Copies a layer to the tape, as [1 + inputs / 4, outputs] vectors: a row of (scale, bias), and then the weights, so
 * that neighbouring threads load neighbouring vectors. A norm has no `format`, and only that first row.
 */
export const tapeKernel = family("tape", (format: PlainFormat | undefined) => ({
  buffers: { w: format && PACKED_ELEMENT[format], scale: "f32", bias: "f32", tape: "mut vec4f" },
  params: { count: "u32", outputs: "u32", quads: "u32", start: "u32" },
  ...overElements(
    /* wgsl */ `
    let output = i % p.outputs;
    var value = vec4f(scale[output], bias[output], 0.0, 0.0);
    ${format ? "if (i >= p.outputs) { value = unpack_w(output * p.quads + i / p.outputs - 1u); }" : ""}
    tape[p.start + i] = value;`,
    format ? unpackFour("w", format) : "",
  ),
}));

/** Every size that is some layer's inputs is a multiple of 4. */
const HEAD_PARAMS = {
  width: "u32",
  hidden: "u32",
  depth: "u32",
  outputs: "u32",
  tokens: "u32",
  epsilon: "f32",
} as const;

/** Runs `body` for each `j` below `count`, and waits for the whole workgroup. */
const forEach = (count: string, body: string): string => /* wgsl */ `
  for (var j = thread; j < ${count}; j += ${THREADS}u) { ${body} }
  workgroupBarrier();`;

/** The next layer on the tape, on the values that are held from `start` on. `use` takes output `j` as `y`. */
const linear = (start: string, inputs: string, outputs: string, use: string): string => /* wgsl */ `
  ${forEach(outputs, `let y = projected(${start}, ${inputs} / 4u, ${outputs}, j); ${use}`)}
  at += (1u + ${inputs} / 4u) * ${outputs};`;

/** The next norm on the tape, from the stream to NORMED. */
const normalise = (modulated = "y"): string => /* wgsl */ `
  ${forEach("p.width", `let y = normalised(j); held[NORMED + j] = ${modulated};`)}
  at += p.width;`;

/** Adds an MLP of NORMED to the stream. */
const mlp = (gated = "y"): string => /* wgsl */ `
  ${linear("NORMED", "p.width", "p.hidden", "held[INNER + j] = activate(vec4f(y)).x;")}
  ${linear("INNER", "p.hidden", "p.width", `held[j] += ${gated};`)}`;

const readOut = linear("NORMED", "p.width", "p.outputs", "out[row * p.outputs + j] = y;");

const layers = (activation: Activation): string => /* wgsl */ `
  // The row's residual stream, then that stream after a norm, and then the values within a branch.
  const NORMED = ${MAX_WIDTH}u;
  const INNER = ${2 * MAX_WIDTH}u;
  const ZEROS = INNER + ${MAX_INNER}u;
  var<workgroup> held: array<f32, ZEROS + 4>;
  // Where the next layer begins on the tape.
  var<private> at: u32;
  ${activationOf(activation)}

  fn four(i: u32) -> vec4f { return vec4f(held[i], held[i + 1u], held[i + 2u], held[i + 3u]); }

  // Past a row's end it multiplies by zeros. Behind a branch, each load would wait for the one before.
  fn term(start: u32, quad: u32, quads: u32, outputs: u32, j: u32, sums: vec4f) -> vec4f {
    let weights = tape[at + min(1u + quad, quads) * outputs + j];
    return fma(weights, four(select(ZEROS, start + 4u * quad, quad < quads)), sums);
  }

  fn projected(start: u32, quads: u32, outputs: u32, j: u32) -> f32 {
    var sums = vec4f();
    for (var first = 0u; first < quads; first += ${LOADS}u) {
      ${unroll(LOADS, (n) => `sums = term(start, first + ${n}u, quads, outputs, j, sums);`)}
    }
    return dot(sums, vec4f(1.0)) * tape[at + j].x + tape[at + j].y;
  }

  // Each thread finds the moments itself, which needs no tree of barriers.
  fn normalised(j: u32) -> f32 {
    var sums = vec4f();
    for (var i = 0u; i < p.width; i += 4u) { sums += four(i); }
    let mean = dot(sums, vec4f(1.0)) / f32(p.width);
    var squares = vec4f();
    for (var i = 0u; i < p.width; i += 4u) { let d = four(i) - mean; squares = fma(d, d, squares); }
    let variance = dot(squares, vec4f(1.0)) / f32(p.width);
    watch(variance); // An infinite one would give finite zeros.
    return (held[j] - mean) * inverseSqrt(variance + p.epsilon) * tape[at + j].x + tape[at + j].y;
  }`;

/**
 * MAR's denoiser: a token's embedding plus its context, through MLPs with AdaLN, to the clean token. Guidance
 * branches share the `tokens`. From `offset` on, `modulation` has a scale, a shift and a gate for each block.
 */
export const flowHeadKernel = family("flow-head", (activation: Activation) => ({
  buffers: { tape: "vec4f", x: "f32", contexts: "f32", modulation: "f32", out: "mut f32" },
  params: { ...HEAD_PARAMS, offset: "u32" },
  threads: THREADS,
  code: /* wgsl */ `
    ${layers(activation)}
    fn main(row: u32, thread: u32) {
      ${forEach("p.outputs", "held[INNER + j] = x[row % p.tokens * p.outputs + j];")}
      ${linear("INNER", "p.outputs", "p.width", "held[j] = y + contexts[row * p.width + j];")}
      for (var block = 0u; block < p.depth; block++) {
        let own = p.offset + 3u * block * p.width;
        ${normalise("y * (1.0 + modulation[own + j]) + modulation[own + p.width + j]")}
        ${mlp("y * (1.0 + modulation[own + 2u * p.width + j])")}
      }
      ${normalise()}
      ${readOut}
    }`,
}));

/** INNER holds a query, a key and a value. This block's part of the cache begins at `first`. */
const attention = /* wgsl */ `
  fn rotated(i: u32, by: vec2f) -> vec2f { return held[i] * by + held[i + 1u] * vec2f(-by.y, by.x); }

  // For the channels i and i + 1: rotates the query in place, and puts the rotated key and the value in the cache.
  fn append(i: u32, first: u32) {
    let by = rotations[(p.position * p.head_width + i % p.head_width) / 2u];
    let query = rotated(INNER + i, by);
    let key = rotated(INNER + p.width + i, by);
    let to = first + 2u * p.position * p.width + i;
    for (var n = 0u; n < 2u; n++) {
      held[INNER + i + n] = query[n];
      cache[to + n] = key[n];
      cache[to + p.width + n] = held[INNER + 2u * p.width + i + n];
    }
  }

  // Channel j. There are few keys, so each of a head's threads scores them all.
  fn attended(j: u32, first: u32) -> f32 {
    let head = j - j % p.head_width;
    var peak = ${LOWEST};
    var total = 0.0;
    var sum = 0.0;
    for (var key = 0u; key <= p.position; key++) {
      let own = first + 2u * key * p.width;
      var score = 0.0;
      for (var i = head; i < head + p.head_width; i++) { score = fma(held[INNER + i], cache[own + i], score); }
      score *= inverseSqrt(f32(p.head_width));
      let higher = max(peak, score);
      let shares = exp(max(vec2f(peak, score) - higher, vec2f(-80.0)));
      total = total * shares.x + shares.y;
      sum = sum * shares.x + cache[own + p.width + j] * shares.y;
      peak = higher;
    }
    return sum / total;
  }`;

/**
 * One position of a short causal transformer, and that position's own read-out. Guidance branches share the `tokens`
 * rows of x. `cache` is [rows, depth, length, 2·width].
 */
export const causalHeadKernel = family("causal-head", (activation: Activation) => ({
  buffers: {
    tape: "vec4f",
    x: "f32",
    contexts: "f32",
    positions: "f32",
    rotations: "vec2f",
    cache: "mut f32",
    out: "mut f32",
  },
  params: { ...HEAD_PARAMS, head_width: "u32", position: "u32", length: "u32" },
  threads: THREADS,
  code: /* wgsl */ `
    ${layers(activation)}
    ${attention}
    fn embedded(row: u32, j: u32) -> f32 { return x[row % p.tokens * p.width + j] + positions[p.position * p.width + j]; }
    fn main(row: u32, thread: u32) {
      ${forEach("p.width", "held[j] = contexts[row * p.width + j] + embedded(row, j);")}
      for (var block = 0u; block < p.depth; block++) {
        let first = (row * p.depth + block) * p.length * 2u * p.width;
        ${normalise()}
        ${linear("NORMED", "p.width", "3u * p.width", "held[INNER + j] = y;")}
        ${forEach("p.width / 2u", "append(2u * j, first);")}
        storageBarrier();
        ${forEach("p.width", "held[NORMED + j] = attended(j, first);")}
        ${linear("NORMED", "p.width", "p.width", "held[j] += y;")}
        ${normalise()}
        ${mlp()}
      }
      ${normalise()}
      at += p.position * (1u + p.width / 4u) * p.outputs;
      ${readOut}
    }`,
}));
