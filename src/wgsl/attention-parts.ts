/** What attention's routes share: finding a head, hiding keys, and the online softmax. */
import { unroll } from "./kernel.ts";

export interface AttentionVariant {
  /**
   * On hardware, a workgroup has a "tiled" block of queries, or one query whose keys it has "split" among its threads.
   * In software a thread owns its queries, and keys reach it by "broadcast" among four, or "direct" from the buffer.
   */
  route: "tiled" | "split" | "broadcast" | "direct";
  /** How many of a head's queries a workgroup takes. On the direct route, how many a thread does. */
  queries: number;
  headWidth: number;
  aligned: boolean;
  /** Whether ranks hide some of the last keys. */
  ranked: boolean;
  /** Whether the rows lie on a grid, and see only those nearby, with a bias by their offset. */
  windowed: boolean;
  /** Whether each query's log of its softmax's denominator is written too. */
  totalled: boolean;
  /** Whether the tiles and their products are f16. */
  half: boolean;
}

export interface Route {
  threads: number;
  /** Defines `main`. */
  code: string;
}

/** A softmax's maximum before it has seen a key. */
export const NO_PEAK = "-1e29";
/** A hidden key's logit. It is so far below even that maximum that its weight is 0. */
const HIDDEN = "-1e30";

/**
 * Defines `head`, which is numbered through the batch, and `base`, the first query of the `unit`-th block of them.
 * That block may need the keys from `first_key` to `end_key`. Its rows are read by `q_at`, `k_at` and `v_at`.
 */
export const placement = ({ queries, headWidth, windowed }: AttentionVariant, unit: string): string => /* wgsl */ `
  let units = (p.queries + ${queries - 1}u) / ${queries}u;
  let head = ${unit} / units;
  let base = ${unit} % units * ${queries}u;
  let first_key = ${windowed ? "(max(base / p.columns, p.radius) - p.radius) * p.columns" : "0u"};
  let end_key = ${windowed ? `min(((base + ${queries - 1}u) / p.columns + p.radius + 1u) * p.columns, p.keys)` : "p.keys"};
  let batch = head / p.heads;
  let column = head % p.heads * ${headWidth}u;
  let key_column = head % p.heads / p.heads_per_key * ${headWidth}u;
  let q_at = batch * p.queries * p.q_stride + p.q_offset + column;
  let k_at = batch * p.capacity * p.k_stride + p.k_offset + key_column;
  let v_at = batch * p.capacity * p.v_stride + p.v_offset + key_column;
  let out_stride = p.heads * ${headWidth}u;
  let out_at = batch * p.queries * out_stride + column;`;

/** Four channels of the head, in one row of q, k or v. Rows past the last repeat it. */
export function fourOf(name: string, row: string, channel: string, { headWidth }: AttentionVariant): string {
  const last = `p.${name === "q" ? "queries" : "keys"} - 1u`;
  return `load_${name}(${name}_at + min(${row}, ${last}) * p.${name}_stride + ${channel}, ${headWidth}u - ${channel})`;
}

/** Cached keys come before those that have ranks, and count as rank 0. */
export const RANKS = /* wgsl */ `
  fn rank_of(key: u32) -> u32 {
    let cached = p.keys - p.queries;
    return select(0u, ranks[clamp(key, cached, p.keys - 1u) - cached], key >= cached);
  }
  fn ranks_of(keys: vec4u) -> vec4u { return vec4u(${unroll(4, (j) => `rank_of(keys[${j}])`, ", ")}); }
  fn by_rank(logits: vec4f, query: vec4u, key: vec4u) -> vec4f {
    return select(vec4f(${HIDDEN}), logits, (key == query) | ((key < query) & ((key & vec4u(1u)) == vec4u())));
  }`;

/** `offsets` is [heads, side, side], by a key's row and column counted from the corner of its query's window. */
export const WINDOW = /* wgsl */ `
  fn by_window(logits: vec4f, head: u32, down: vec4u, right: vec4u) -> vec4f {
    let side = 2u * p.radius + 1u;
    // Offsets before the corner wrap around, and so fall outside too.
    let inside = max(down, right) < vec4u(side);
    let at = select(vec4u(), (head * side + down) * side + right, inside);
    return select(vec4f(${HIDDEN}), logits + vec4f(${unroll(4, (j) => `offsets[at[${j}]]`, ", ")}), inside);
  }`;

/** The name of one row or of four, and their ranks. */
type Rows = [index: string, rank: string];

/** Biases and hides four logits in place: those of one query and four keys, or of four queries and one key. */
export function mask(
  { ranked, windowed }: AttentionVariant,
  s: string,
  [query, queryRank]: Rows,
  [key, keyRank]: Rows,
) {
  const offset = (by: string): string => `${key} ${by} p.columns + p.radius - ${query} ${by} p.columns`;
  return /* wgsl */ `
    ${windowed ? `${s} = by_window(${s}, head % p.heads, ${offset("/")}, ${offset("%")});` : ""}
    ${ranked ? `${s} = by_rank(${s}, vec4u(${queryRank}), vec4u(${keyRank}));` : ""}
    ${s} = select(vec4f(${HIDDEN}), ${s}, vec4u(${key}) < vec4u(p.keys));`;
}

/** Starts the softmax of a thread's `i`-th query. */
export const startSoftmax = ({ ranked }: AttentionVariant, i: number): string => /* wgsl */ `
  ${ranked ? `let rank${i} = ranks[query${i}];` : ""}
  var peak${i} = f32(${NO_PEAK});
  var total${i} = 0.0;`;

/** Takes in its logits `s` for four `keys`. Their weights are then `e`, and what came before counts `fade` as much. */
export const stepSoftmax = (variant: AttentionVariant, i: number): string => /* wgsl */ `
  ${mask(variant, `s${i}`, [`query${i}`, `rank${i}`], ["keys", "key_ranks"])}
  let raised${i} = max(peak${i}, max(max(s${i}.x, s${i}.y), max(s${i}.z, s${i}.w)));
  let fade${i} = exp(peak${i} - raised${i});
  let e${i} = exp(s${i} - raised${i});
  total${i} = total${i} * fade${i} + dot(e${i}, vec4f(1.0));
  peak${i} = raised${i};`;

/** How many neighbouring threads share a head's width on hardware, so that none has more than 20 channels. */
export const lanesFor = (headWidth: number): number => (headWidth > 320 ? 32 : headWidth > 160 ? 16 : 8);

/** Defines a thread's `team`, and its `lane` in that. */
export const teamOf = (lanes: number): string => `let team = thread / ${lanes}u; let lane = thread & ${lanes - 1}u;`;

/** `fn lanes_max(value, team, lane)` and `fn lanes_sum`, which give every lane of a team the same vector. */
export function acrossLanes(teams: number, lanes: number): string {
  const reduction = (name: string, combined: string): string => /* wgsl */ `
    fn lanes_${name}(value: vec4f, team: u32, lane: u32) -> vec4f {
      workgroupBarrier();
      parts[team][lane] = value;
      workgroupBarrier();
      var a = parts[team][0];
      for (var i = 1u; i < ${lanes}u; i++) { let b = parts[team][i]; a = ${combined}; }
      return a;
    }`;
  return /* wgsl */ `
    var<workgroup> parts: array<array<vec4f, ${lanes + 1}>, ${teams}>;
    ${reduction("max", "max(a, b)")}
    ${reduction("sum", "a + b")}`;
}
