/**
 * GGUF's quantized types, read as their files pack them. In each, a run of 16 values has one scale and one offset, and
 * its bits lie in four neighbouring words, with any higher bits elsewhere. So a type only says how to find its `i`-th
 * run in the block that begins at the word `at`.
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

/** Blocks that are a whole number of vectors are read as such. */
const loadsOf = (vectors: boolean): string => /* wgsl */ `
  fn word(at: u32) -> u32 { return ${vectors ? "w[at / 4u][at % 4u]" : "w[at]"}; }
  fn words(at: u32) -> vec4u { return ${vectors ? "w[at / 4u]" : `vec4u(${unroll(4, (j) => `w[at + ${j}u]`, ", ")})`}; }`;

const PARTS = /* wgsl */ `
  // A value is its signed byte of the fields, times the scale, plus the offset.
  struct Run { fields: vec4u, scale: f32, offset: f32 }

  // A block's scale is often subnormal, and unpacking may flush those to zero.
  fn halves(pair: u32) -> vec2f {
    let bits = vec2u(pair << 16u, pair);
    let unit = bitcast<vec2f>((bits & vec2u(0x80000000)) | vec2u(0x33800000));
    return select(unpack2x16float(pair), vec2f((bits >> vec2u(16)) & vec2u(1023)) * unit, (bits & vec2u(0x7c000000)) == vec2u());
  }
  // So many bits of each of 16 bytes.
  fn bits_of(at: u32, first: u32, count: u32) -> vec4u {
    return (words(at) >> vec4u(first)) & vec4u(((1u << count) - 1u) * 0x01010101u);
  }
  // Spreads the lower 16 bits over as many bytes.
  fn fifth_bits(bits: u32) -> vec4u {
    return (((vec4u(bits) >> vec4u(0, 4, 8, 12)) & vec4u(15)) * 0x02040810u) & vec4u(0x10101010);
  }
  fn byte_at(at: u32, i: u32) -> u32 { return (word(at + i / 4u) >> (i % 4u * 8u)) & 255u; }
  fn centred(fields: vec4u, scale: f32, middle: f32) -> Run { return Run(fields, scale, -middle * scale); }
  // Eight scales and eight minima of six bits fill the three words after their two units.
  fn with_minimum(fields: vec4u, head: vec4u, j: u32) -> Run {
    let own = head.yzw >> vec3u(j % 4u * 8u);
    let later = (vec2u(own.z, own.z >> 4u) & vec2u(15)) | ((own.xy >> vec2u(2)) & vec2u(48));
    let both = halves(head.x) * vec2f(select(later, own.xy & vec2u(63), j < 4u));
    return Run(fields, both.x, -both.y);
  }`;

const overQuads: BlockFormat["overQuads"] = (columns, step) => /* wgsl */ `
  for (var run = 0u; run < p.quads / 4u; run++) {
    ${unroll(columns, (c) => `let run${c} = run_at(w_at${c} / 4u + run); var fields${c} = run${c}.fields;`)}
    for (var k = 4u * run; k < 4u * run + 4u; k++) {
      ${unroll(columns, (c) => `let w${c} = ${signedFields(`fields${c}.x`, 8)} * run${c}.scale + run${c}.offset; fields${c} = fields${c}.yzww;`)}
      ${step}
    }
  }`;

function format(name: string, values: number, bytes: number, lead: number, run: string): GgufFormat {
  const vectors = bytes % 16 === 0;
  const code = /* wgsl */ `
    ${loadsOf(vectors)}
    ${PARTS}
    fn run_at(run: u32) -> Run {
      let at = run / ${values / 16}u * ${bytes / 4}u;
      let i = run % ${values / 16}u;
      ${run}
    }
    fn weights(quad: u32) -> array<vec4f, 4> {
      let run = run_at(quad / 4u);
      return array(${unroll(4, (j) => `fma(${signed(`run.fields[${j}]`, 8)}, vec4f(run.scale), vec4f(run.offset))`, ", ")});
    }`;
  return { name, bits: (8 * bytes) / values, element: vectors ? "vec4u" : "u32", code, overQuads, bytes, lead };
}

const FIVE_BITS = "bits_of(at + 2u, 4u * i, 4u) | fifth_bits(word(at + 1u) >> (16u * i))";

/** A comment lists each block's parts, with their bytes. */
const FORMATS = [
  // scale 2, values 16
  format("Q4_0", 32, 20, 2, "return centred(bits_of(at + 1u, 4u * i, 4u), halves(word(at)).y, 8.0);"),
  // scale 2, offset 2, values 16
  format("Q4_1", 32, 20, 0, "let by = halves(word(at)); return Run(bits_of(at + 1u, 4u * i, 4u), by.x, by.y);"),
  // scale 2, fifth bits 4, values 16
  format("Q5_0", 32, 24, 2, `return centred(${FIVE_BITS}, halves(word(at)).y, 16.0);`),
  // scale 2, offset 2, fifth bits 4, values 16
  format("Q5_1", 32, 24, 0, `let by = halves(word(at)); return Run(${FIVE_BITS}, by.x, by.y);`),
  // scale 2, values 32
  format("Q8_0", 32, 36, 2, "return Run(words(at + 1u + 4u * i), halves(word(at)).y, 0.0);"),
  // scales and minima 16, values 64, their units 4
  format(
    "Q2_K",
    256,
    84,
    0,
    /* wgsl */ `
    let pair = byte_at(at, i);
    let both = halves(word(at + 20u)) * vec2f(vec2u(pair & 15u, pair >> 4u));
    return Run(bits_of(at + 4u + i / 8u * 8u + i % 2u * 4u, i & 6u, 2u), both.x, -both.y);`,
  ),
  // third bits 32, values 64, scales 12, their unit 2
  format(
    "Q3_K",
    256,
    112,
    0,
    /* wgsl */ `
    let low = bits_of(at + 8u + i / 8u * 8u + i % 2u * 4u, i & 6u, 2u);
    let high = bits_of(at + i % 2u * 4u, i / 2u, 1u);
    let tail = words(at + 24u);
    let own = tail.xyz >> vec3u(i % 4u * 8u);
    let scale = ((select(own.x, own.y, i % 8u >= 4u) >> (i / 8u * 4u)) & 15u) + ((own.z >> (i / 4u * 2u)) & 3u) * 16u;
    return centred(low + 4u * high, halves(tail.w).x * (f32(scale) - 32.0), 4.0);`,
  ),
  // units 4, scales and minima 12, values 128
  format(
    "Q4_K",
    256,
    144,
    0,
    /* wgsl */ `
    let fields = bits_of(at + 4u + i / 4u * 8u + i % 2u * 4u, (i & 2u) * 2u, 4u);
    return with_minimum(fields, words(at), i / 2u);`,
  ),
  // units 4, scales and minima 12, fifth bits 32, values 128
  format(
    "Q5_K",
    256,
    176,
    0,
    /* wgsl */ `
    let low = bits_of(at + 12u + i / 4u * 8u + i % 2u * 4u, (i & 2u) * 2u, 4u);
    let high = bits_of(at + 4u + i % 2u * 4u, i / 2u, 1u);
    return with_minimum(low + 16u * high, words(at), i / 2u);`,
  ),
  // values 128, their two high bits 64, signed scales 16, their unit 2
  format(
    "Q6_K",
    256,
    212,
    0,
    /* wgsl */ `
    let low = bits_of(at + i / 8u * 16u + i % 4u * 4u, i & 4u, 4u);
    let high = bits_of(at + 32u + i / 8u * 8u + i % 2u * 4u, i & 6u, 2u);
    let scale = f32(byte_at(at + 48u, i) ^ 128u) - 128.0;
    return centred(low + 16u * high, halves(word(at + 52u)).x * scale, 32.0);`,
  ),
];

export const GGUF_FORMATS: Record<string, GgufFormat> = Object.fromEntries(FORMATS.map((own) => [own.name, own]));

/** A thread takes 16 values. */
export const expandKernel = family("expand", ({ element, code }: BlockFormat) => ({
  buffers: { w: element, out: "mut vec4f" },
  params: { count: "u32" },
  ...overElements(`let quads = weights(4u * i); ${unroll(4, (j) => `out[4u * i + ${j}u] = quads[${j}];`)}`, code),
}));
