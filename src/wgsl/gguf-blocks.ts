/**
 * GGUF's quantized types, read as their files pack them. In each, a run of 16 values has one scale and one offset, and
 * its bits lie in four neighbouring words, with any higher bits elsewhere. So a type only says how to find its `i`-th
 * run in the block that begins at `at`.
 */
import { overElements } from "./elementwise.ts";
import { family, unroll } from "./kernel.ts";
import { type BlockFormat, signedFields } from "./loaders.ts";
import { signed } from "./matmul-operands.ts";

export interface GgufFormat extends BlockFormat {
  /** Of a block on the device, where it fills whole words. */
  bytes: number;
  /** The bytes of padding before it. Any others follow it. */
  lead: number;
}

/** `at` counts the buffer's elements, and `i` the block's words. Blocks of whole vectors are read as such. */
const loadsOf = (vectors: boolean): string => /* wgsl */ `
  fn word(at: u32, i: u32) -> u32 { return ${vectors ? "w[at + (i >> 2u)][i & 3u]" : "w[at + i]"}; }
  // The first of them is the word first + 4 · vector.
  fn words(at: u32, first: u32, vector: u32) -> vec4u {
    return ${vectors ? "w[at + first / 4u + vector]" : `vec4u(${unroll(4, (j) => `w[at + first + 4u * vector + ${j}u]`, ", ")})`};
  }`;

const PARTS = /* wgsl */ `
  // A value is its signed byte of the fields, times the scale, plus the offset.
  struct Run { fields: vec4u, scale: f32, offset: f32 }

  // A scale is often subnormal, and unpacking may flush those. Their bits count steps of 2⁻²⁴, and no others' count more.
  fn halves(pair: u32) -> vec2f {
    let steps = vec2f(vec2u(pair, pair >> 16u) & vec2u(0x7fff));
    let size = bitcast<vec2u>(max(abs(unpack2x16float(pair)), steps * 0x1p-24f));
    return bitcast<vec2f>(size | (vec2u(pair << 16u, pair) & vec2u(0x80000000)));
  }
  // So many bits of each of 16 bytes.
  fn bits_of(bytes: vec4u, first: u32, count: u32) -> vec4u {
    return (bytes >> vec4u(first)) & vec4u(((1u << count) - 1u) * 0x01010101u);
  }
  // Spreads the lower 16 bits over as many bytes.
  fn fifth_bits(bits: u32) -> vec4u {
    return (((vec4u(bits) >> vec4u(0, 4, 8, 12)) & vec4u(15)) * 0x02040810u) & vec4u(0x10101010);
  }
  fn byte_at(at: u32, first: u32, i: u32) -> u32 { return (word(at, first + (i >> 2u)) >> ((i & 3u) * 8u)) & 255u; }
  fn centred(fields: vec4u, scale: f32, middle: f32) -> Run { return Run(fields, scale, -middle * scale); }
  // After their two units come eight scales and eight minima, of six bits. The last four of each lie in two parts.
  fn with_minimum(fields: vec4u, head: vec4u, i: u32) -> Run {
    let byte = (i & 6u) * 4u;
    let low = select(head.yz, vec2u(head.w, head.w >> 4u), i >= 8u) >> vec2u(byte);
    let high = head.yz >> vec2u(byte + (i >> 3u) * 2u);
    let both = halves(head.x) * vec2f((low & vec2u(15)) | (high & vec2u(48)));
    return Run(fields, both.x, -both.y);
  }`;

const overQuads: BlockFormat["overQuads"] = (columns, step) => /* wgsl */ `
  for (var run = 0u; run < p.quads / 4u; run++) {
    ${unroll(columns, (c) => `let run${c} = run_at(w_at${c} / 4u + run); let unit${c} = run${c}.scale * 0x1p-24f; var fields${c} = run${c}.fields;`)}
    for (var k = 4u * run; k < 4u * run + 4u; k++) {
      ${unroll(columns, (c) => `let w${c} = ${signedFields(`fields${c}.x`, 8, 0, `unit${c}`)} + run${c}.offset; fields${c} = fields${c}.yzww;`)}
      ${step}
    }
  }`;

/**
 * Q4_0's two runs share their words and their scale, which are thus loaded once. A word holds a quad of each, and a
 * value with its top bit flipped is a signed field. As in `signedFields`, multiplications stand in for shifts.
 */
const overBothRuns: BlockFormat["overQuads"] = (columns, step) => {
  const quad = (run: number, c: number): string =>
    `vec4f(bitcast<vec4i>((vec4u(word${c}) * vec4u(${unroll(4, (i) => `${2 ** (28 - 8 * i - 4 * run)}`, ", ")})) & vec4u(0xf0000000)))`;
  return /* wgsl */ `
    for (var block = 0u; block < p.quads / 8u; block++) {
      ${unroll(columns, (c) => `let at${c} = (w_at${c} / 8u + block) * 5u; let unit${c} = halves(w[at${c}]).y * 0x1p-28f;`)}
      for (var i = 0u; i < 4u; i++) {
        ${unroll(columns, (c) => `let word${c} = w[at${c} + 1u + i] ^ 0x88888888;`)}
        ${unroll(2, (run) => `{ let k = 8u * block + ${4 * run}u + i; ${unroll(columns, (c) => `let w${c} = ${quad(run, c)} * unit${c};`)} ${step} }`)}
      }
    }`;
};

function format(name: string, values: number, bytes: number, lead: number, run: string): GgufFormat {
  const vectors = bytes % 16 === 0;
  const code = /* wgsl */ `
    ${loadsOf(vectors)}
    ${PARTS}
    fn run_at(run: u32) -> Run {
      let at = run / ${values / 16}u * ${bytes / (vectors ? 16 : 4)}u;
      let i = run & ${values / 16 - 1}u;
      ${run}
    }
    fn weights(quad: u32) -> array<vec4f, 4> {
      let run = run_at(quad / 4u);
      return array(${unroll(4, (j) => `fma(${signed(`run.fields[${j}]`, 8)}, vec4f(run.scale), vec4f(run.offset))`, ", ")});
    }`;
  return { name, bits: (8 * bytes) / values, element: vectors ? "vec4u" : "u32", code, overQuads, bytes, lead };
}

const FOUR_BITS = "bits_of(words(at, 1u, 0u), 4u * i, 4u)";
const FIVE_BITS = "bits_of(words(at, 2u, 0u), 4u * i, 4u) | fifth_bits(word(at, 1u) >> (16u * i))";

/** The K types pack their values 32 bytes at a time, from the word `first` on: two runs, and the next two above them. */
const twoBits = (first: number): string => `bits_of(words(at, ${first}u, (i >> 3u) * 2u + (i & 1u)), i & 6u, 2u)`;
const fourBits = (first: number): string =>
  `bits_of(words(at, ${first}u, ((i >> 1u) & 6u) | (i & 1u)), (i & 2u) * 2u, 4u)`;
const oneBit = (first: number): string => `bits_of(words(at, ${first}u, i & 1u), i >> 1u, 1u)`;

// scales and minima 16, values 64, their units 4
const Q2_K = /* wgsl */ `
  let pair = byte_at(at, 0u, i);
  let both = halves(word(at, 20u)) * vec2f(vec2u(pair & 15u, pair >> 4u));
  return Run(${twoBits(4)}, both.x, -both.y);`;

// third bits 32, values 64, scales 12, their unit 2
const Q3_K = /* wgsl */ `
  let tail = words(at, 24u, 0u);
  let own = tail.xyz >> vec3u((i & 3u) * 8u);
  let low = (select(own.x, own.y, (i & 4u) != 0u) >> ((i >> 3u) * 4u)) & 15u;
  let scale = f32(low + 16u * ((own.z >> ((i >> 2u) * 2u)) & 3u)) - 32.0;
  return centred(${twoBits(8)} + 4u * ${oneBit(0)}, halves(tail.w).x * scale, 4.0);`;

// values 128, their two high bits 64, signed scales 16, their unit 2
const Q6_K = /* wgsl */ `
  let low = bits_of(words(at, 0u, (i >> 3u) * 4u + (i & 3u)), i & 4u, 4u);
  let scale = f32(byte_at(at, 48u, i) ^ 128u) - 128.0;
  return centred(low + 16u * ${twoBits(32)}, halves(word(at, 52u)).x * scale, 32.0);`;

/** A comment lists each block's parts, with their bytes. */
const FORMATS = [
  // scale 2, values 16
  {
    ...format("Q4_0", 32, 20, 2, `return centred(${FOUR_BITS}, halves(word(at, 0u)).y, 8.0);`),
    overQuads: overBothRuns,
  },
  // scale 2, offset 2, values 16
  format("Q4_1", 32, 20, 0, `let by = halves(word(at, 0u)); return Run(${FOUR_BITS}, by.x, by.y);`),
  // scale 2, fifth bits 4, values 16
  format("Q5_0", 32, 24, 2, `return centred(${FIVE_BITS}, halves(word(at, 0u)).y, 16.0);`),
  // scale 2, offset 2, fifth bits 4, values 16
  format("Q5_1", 32, 24, 0, `let by = halves(word(at, 0u)); return Run(${FIVE_BITS}, by.x, by.y);`),
  // scale 2, values 32
  format("Q8_0", 32, 36, 2, "return Run(words(at, 1u, i), halves(word(at, 0u)).y, 0.0);"),
  format("Q2_K", 256, 84, 0, Q2_K),
  format("Q3_K", 256, 112, 0, Q3_K),
  // units 4, scales and minima 12, values 128
  format("Q4_K", 256, 144, 0, `return with_minimum(${fourBits(4)}, words(at, 0u, 0u), i);`),
  // units 4, scales and minima 12, fifth bits 32, values 128
  format("Q5_K", 256, 176, 0, `return with_minimum(${fourBits(12)} + 16u * ${oneBit(4)}, words(at, 0u, 0u), i);`),
  format("Q6_K", 256, 212, 0, Q6_K),
];

export const GGUF_FORMATS: Record<string, GgufFormat> = Object.fromEntries(FORMATS.map((own) => [own.name, own]));

/** A thread takes 16 values. */
export const expandKernel = family("expand", ({ element, code }: BlockFormat) => ({
  buffers: { w: element, out: "mut vec4f" },
  params: { count: "u32" },
  ...overElements(`let quads = weights(4u * i); ${unroll(4, (j) => `out[4u * i + ${j}u] = quads[${j}];`)}`, code),
}));
