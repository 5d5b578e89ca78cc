/**
 * Attention for hardware, as two tiled products with a softmax between them, in the manner of FlashAttention.
 *
 * A team of neighbouring threads has four queries, and every sum is a vector over those. Its lanes share out a tile's
 * keys for q·kᵀ, and the head's channels for weights·v, so a thread's registers do not grow with the head.
 * Both products go through workgroup memory in slices, up to four quads deep:
 *
 *   left[place in the quad][quad][team]   a vector over the team's queries: of q, and then of the weights
 *   right[sum and quad][lane]             a quad along the depth: of k, and then of v, transposed
 *
 * A product's only variable index is the last, so its bounds are checked once. The rows' lengths, and a gap
 * after every eight lanes, keep the threads that stage them in different banks.
 */
import {
  type AttentionVariant,
  acrossLanes,
  fourOf,
  lanesFor,
  mask,
  NO_PEAK,
  placement,
  type Route,
  teamOf,
} from "./attention-parts.ts";
import { unroll } from "./kernel.ts";

/** Narrow heads are those of small models, whose short sequences need small tiles to fill a GPU. */
const isNarrow = (headWidth: number): boolean => headWidth <= 32;

export const queriesPerTile = (headWidth: number): number => (isNarrow(headWidth) || headWidth > 160 ? 32 : 64);

/**
 * A GPU may turn what f16 cannot hold into its largest number, after which nothing shows. So operands are watched
 * while they are f32, against bounds under which a slice's sum cannot overflow: 16 × 63² and 16 × 4,000.
 */
const LOGIT_BOUND = 63;
const VALUE_BOUND = 4000;
const NARROWED = /* wgsl */ `
  fn narrowed(value: vec4f, bound: f32) -> vec4h {
    let size = max(abs(value.xy), abs(value.zw));
    watch(bitcast<f32>(select(0u, 0x7f800000u, max(size.x, size.y) > bound)));
    return vec4h(value);
  }`;

export function tiledRoute(variant: AttentionVariant): Route {
  const { queries, headWidth, ranked, totalled, half } = variant;
  const lanes = lanesFor(headWidth);
  const teams = queries / 4;
  const threads = teams * lanes;
  const vectors = Math.ceil(headWidth / 4);
  const ownKeys = isNarrow(headWidth) || lanes > 8 ? 4 : 8;
  const ownChannels = Math.ceil(headWidth / lanes);
  const keys = lanes * ownKeys;
  const across = (lanes * ownChannels) / 4; // Vectors in a row of v, with the padding that evens out the lanes.
  const keyQuads = across > 64 ? 1 : across > 32 ? 2 : 4; // In a slice of v.
  const gap = 32 / lanes;
  const stored = half ? "vec4h" : "vec4f";
  const staged = (value: string, bound: number): string => (half ? `narrowed(${value}, ${bound})` : value);
  const eachKey = (line: (j: number) => string): string => unroll(ownKeys, line);
  const eachChannel = (line: (n: number) => string): string => unroll(ownChannels, line);
  const transposed = (row: (i: number) => string): string => `transpose(mat4x4f(${unroll(4, row, ", ")}))`;

  /** Adds one quad of a slice to `count` sums. Each reads the `row` of `right` that is its own. */
  const addQuad = (sum: string, count: number, quad: number, row: (n: number) => number): string => /* wgsl */ `{
    let a = array(${unroll(4, (i) => `left[${i}][${quad}][team]`, ", ")});
    ${unroll(count, (n) => `${sum}${n} = add_product(${sum}${n}, a, right[${row(n)}][slot]);`)}
  }`;

  /** In f16, a slice is added up alone, and then joins the sums in f32. */
  function addSlice(sum: string, count: number, quads: (into: string) => string): string {
    if (!half) return quads(sum);
    return /* wgsl */ `
      ${unroll(count, (n) => `var slice${n} = vec4h();`)}
      ${quads("slice")}
      ${unroll(count, (n) => `${sum}${n} += vec4f(slice${n});`)}`;
  }

  // In f16, q and k each take the root of the scale, which leaves both the most room.
  const scaledQuery = (i: number): string =>
    `${fourOf("q", `base + (thread & ~3u) + ${i}u`, "d", variant)} * ${half ? "sqrt(p.scale)" : "p.scale"}`;
  const scaledKey = (n: number): string =>
    `${fourOf("k", `start + thread / 4u + ${(n * threads) / 4}u`, "d", variant)} ${half ? "* sqrt(p.scale)" : ""}`;
  const ifReal = (quad: number): string => (quad < (vectors % 4 || 4) ? "" : `if (d0 + ${quad}u < ${vectors}u)`);
  const logits = /* wgsl */ `
    ${eachKey((j) => `var s${j} = vec4f();`)}
    for (var d0 = 0u; d0 < ${vectors}u; d0 += 4u) {
      let d = 4u * min(d0 + (thread & 3u), ${vectors - 1}u);
      workgroupBarrier();
      if (thread < ${queries}u) {
        let block = ${transposed(scaledQuery)};
        ${unroll(4, (i) => `left[${i}][thread & 3u][thread / 4u] = ${staged(`block[${i}]`, LOGIT_BOUND)};`)}
      }
      ${unroll((4 * keys) / threads, (n) => `right[thread & ${4 * ownKeys - 1}u][slot_of((thread + ${n * threads}u) / ${4 * ownKeys}u)] = ${staged(scaledKey(n), LOGIT_BOUND)};`)}
      workgroupBarrier();
      ${addSlice("s", ownKeys, (into) => unroll(Math.min(4, vectors), (quad) => ifReal(quad) + addQuad(into, ownKeys, quad, (j) => 4 * j + quad)))}
    }`;

  // Each lane adds up its own keys' weights. Only the maximum is shared on the way.
  const softmax = /* wgsl */ `
    var raised = peak;
    ${eachKey(
      (j) => /* wgsl */ `
      let key${j} = start + ${ownKeys}u * lane + ${j}u;
      ${mask(variant, `s${j}`, ["own", "own_ranks"], [`key${j}`, `rank_of(key${j})`])}
      raised = max(raised, s${j});`,
    )}
    raised = lanes_max(raised, team, lane);
    let fade = exp(peak - raised);
    peak = raised;
    total *= fade;
    ${eachKey((j) => `let e${j} = exp(s${j} - peak); total += e${j};`)}
    ${eachChannel((n) => `o${n} *= fade;`)}`;

  const values = /* wgsl */ `
    for (var passed = 0u; passed < ${keys}u; passed += ${4 * keyQuads}u) {
      let k0 = start + passed;
      if (k0 >= end_key) { break; }
      workgroupBarrier();
      let own_quad = (key0 - k0) / 4u;
      if (own_quad < ${keyQuads}u) { ${eachKey((j) => `left[${j % 4}][own_quad + ${j >> 2}u][team] = ${stored}(e${j});`)} }
      if (thread < ${keyQuads * across}u) {
        let d = 4u * min(thread % ${across}u, ${vectors - 1}u);
        let block = ${transposed((i) => fourOf("v", `k0 + thread / ${across}u * 4u + ${i}u`, "d", variant))};
        ${unroll(4, (i) => `right[thread / ${lanes / 4}u][slot_of((4u * thread) & ${lanes - 1}u) + ${i}u] = ${staged(`block[${i}]`, VALUE_BOUND)};`)}
      }
      workgroupBarrier();
      ${addSlice("o", ownChannels, (into) => unroll(keyQuads, (quad) => addQuad(into, ownChannels, quad, (n) => quad * ownChannels + n)))}
    }`;

  return {
    threads,
    code: /* wgsl */ `
      var<workgroup> left: array<array<array<${stored}, ${teams + 2}>, 4>, 4>;
      var<workgroup> right: array<array<${stored}, ${(lanes + (lanes / 8 - 1) * gap) | 1}>, ${Math.max(4 * ownKeys, keyQuads * ownChannels)}>;
      ${acrossLanes(teams, lanes)}
      ${half ? NARROWED : ""}
      fn slot_of(lane: u32) -> u32 { return lane + lane / 8u * ${gap}u; }
      fn add_product(sum: ${stored}, a: array<${stored}, 4>, b: ${stored}) -> ${stored} {
        return fma(a[3], b.wwww, fma(a[2], b.zzzz, fma(a[1], b.yyyy, fma(a[0], b.xxxx, sum))));
      }

      fn main(group: u32, thread: u32) {
        ${placement(variant, "group")}
        ${teamOf(lanes)}
        let slot = slot_of(lane);
        let own = base + 4u * team + vec4u(0, 1, 2, 3);
        ${ranked ? "let own_ranks = ranks_of(own + p.keys - p.queries);" : ""}
        ${eachChannel((n) => `var o${n} = vec4f();`)}
        var peak = vec4f(${NO_PEAK});
        var total = vec4f();
        for (var start = first_key; start < end_key; start += ${keys}u) {
          ${logits}
          ${softmax}
          ${values}
        }
        total = lanes_sum(total, team, lane);
        for (var i = 0u; i < 4u && own[i] < p.queries; i++) {
          let at = out_at + own[i] * out_stride + lane;
          ${eachChannel((n) => `if (lane + ${n * lanes}u < ${headWidth}u) { out[at + ${n * lanes}u] = o${n}[i] / total[i]; }`)}
          ${totalled ? "if (lane == 0u) { totals[head * p.queries + own[i]] = peak[i] + log(total[i]); }" : ""}
        }
      }`,
  };
}
