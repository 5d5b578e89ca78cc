/**
 * Attention with an online softmax (Milakov and Gimelshein, 2018): memory is linear in the sequence length.
 *
 * A thread owns its queries and their outputs. Keys pass by four at a time, under a running maximum and
 * denominator. The routes differ only in how a key reaches the thread.
 */
import { family, LOWEST, unroll } from "./kernel.ts";
import { activationElement, loadFour, storeFour } from "./loaders.ts";

export interface AttentionVariant {
  /**
   * Keys come through workgroup memory, by broadcast among four threads, or straight from the buffer. With "split",
   * a workgroup has one query, and its threads share out the keys.
   */
  route: "workgroup" | "broadcast" | "direct" | "split";
  threads: number;
  queriesPerThread: number;
  headWidth: number;
  aligned: boolean;
  /** Whether ranks hide some of the last `queries` keys. */
  ranked: boolean;
  /** Whether the rows lie on a grid, and see only those nearby, with a bias by their offset. */
  windowed: boolean;
  /** Whether each query's log of its softmax's denominator is written too. */
  totalled: boolean;
}

export const WORKGROUP_VECTORS = 1024; // The default limit of 16 KiB.

function keyRoute({ route, threads, headWidth }: AttentionVariant) {
  const vectors = Math.ceil(headWidth / 4);
  const load = (name: string, key: string, d: number | string): string =>
    `load_${name}(${name}_at + min(${key}, p.keys - 1u) * p.${name}_stride + 4u * ${d}, ${headWidth}u - 4u * ${d})`;
  if (route === "workgroup") {
    const span = Math.min(16, 4 * Math.floor(WORKGROUP_VECTORS / (8 * vectors)));
    return {
      eachSpan: `for (var start = first_key; start < end_key; start += ${span}u)`,
      end: `min(start + ${span}u, end_key)`,
      globals: ["k", "v"].map((name) => `var<workgroup> ${name}_tile: array<vec4f, ${span * vectors}>;`).join("\n"),
      stage: /* wgsl */ `
        workgroupBarrier();
        for (var i = thread; i < ${span * vectors}u; i += ${threads}u) {
          let d = i % ${vectors}u;
          ${["k", "v"].map((name) => `${name}_tile[i] = ${load(name, `start + i / ${vectors}u`, "d")};`).join("\n")}
        }
        workgroupBarrier();`,
      four: (name: string, d: number) =>
        `mat4x4f(${unroll(4, (j) => `${name}_tile[(key - start + ${j}u) * ${vectors}u + ${d}u]`, ", ")})`,
    };
  }
  const four = (name: string, d: number): string =>
    route === "broadcast"
      ? `gather(${load(name, "key + thread", `${d}u`)})`
      : `mat4x4f(${unroll(4, (j) => load(name, `key + ${j}u`, `${d}u`), ", ")})`;
  const globals = {
    broadcast: `fn gather(own: vec4f) -> mat4x4f { return mat4x4f(${unroll(4, (j) => `quadBroadcast(own, ${j})`, ", ")}); }`,
    direct: "",
    split: `var<workgroup> parts: array<array<vec4f, ${vectors + 1}>, ${threads}>;`,
  }[route];
  return { eachSpan: "let start = first_key;", end: "end_key", globals, stage: "", four };
}

/** Defines `head`, numbered through the batch, `first`, the thread's first query, and the keys that it may need. */
function placement({ route, threads, queriesPerThread, windowed }: AttentionVariant): string {
  // Threads that share no keys need not share a head.
  const unit = route === "direct" ? `group * ${threads}u + thread` : "group";
  const owners = route === "direct" || route === "split" ? 1 : threads;
  const perUnit = owners * queriesPerThread;
  return /* wgsl */ `
    let unit = ${unit};
    let units = (p.queries + ${perUnit - 1}u) / ${perUnit}u;
    let head = unit / units;
    let base = (unit % units) * ${perUnit}u;
    let first = base + (thread % ${owners}u) * ${queriesPerThread}u;
    let first_key = ${windowed ? "(max(base / p.columns, p.radius) - p.radius) * p.columns" : "0u"};
    let end_key = ${windowed ? `min(((base + ${perUnit - 1}u) / p.columns + p.radius + 1u) * p.columns, p.keys)` : "p.keys"};
    ${route === "direct" ? "if (head >= p.batch * p.heads) { return; }" : ""}`;
}

/** Each thread has seen some of the keys. Their softmaxes merge as one thread's do from four keys to the next. */
const mergeParts = ({ threads, headWidth, totalled }: AttentionVariant, vectors: number): string => /* wgsl */ `
  ${unroll(vectors, (d) => `parts[thread][${d}] = o0_${d};`)}
  parts[thread][${vectors}] = vec4f(peak0, total0, 0.0, 0.0);
  workgroupBarrier();
  var peak = ${LOWEST};
  for (var t = 0u; t < ${threads}u; t++) { peak = max(peak, parts[t][${vectors}].x); }
  for (var d = thread; d < ${vectors}u; d += ${threads}u) {
    var sum = vec4f();
    var total = 0.0;
    for (var t = 0u; t < ${threads}u; t++) {
      let fade = exp(max(parts[t][${vectors}].x - peak, -80.0));
      sum += fade * parts[t][d];
      total += fade * parts[t][${vectors}].y;
    }
    store_out((batch * p.queries + query0) * p.heads * ${headWidth}u + column + 4u * d, ${headWidth}u - 4u * d, sum / total);
    ${totalled ? "if (d == 0u) { totals[head * p.queries + query0] = peak + log(total); }" : ""}
  }`;

/** Cached keys come before those that have ranks, and count as rank 0. */
const keyRanks = /* wgsl */ `
  fn rank_of(key: u32) -> u32 {
    let cached = p.keys - p.queries;
    return select(0u, ranks[clamp(key, cached, p.keys - 1u) - cached], key >= cached);
  }
  fn sees(query: u32, keys: vec4u) -> vec4<bool> {
    return (keys == vec4u(query)) | ((keys < vec4u(query)) & ((keys & vec4u(1u)) == vec4u()));
  }`;

/** `offsets` is [heads, side, side], by a key's row and column counted from the corner of its query's window. */
const keyOffsets = /* wgsl */ `
  struct Window { inside: vec4<bool>, bias: vec4f }
  fn window_of(head: u32, query: u32, keys: vec4u) -> Window {
    let side = 2u * p.radius + 1u;
    // Offsets before the corner wrap around, and so fall outside too.
    let down = keys / p.columns + p.radius - query / p.columns;
    let right = keys % p.columns + p.radius - query % p.columns;
    let inside = max(down, right) < vec4u(side);
    let at = select(vec4u(), (head * side + down) * side + right, inside);
    return Window(inside, vec4f(offsets[at.x], offsets[at.y], offsets[at.z], offsets[at.w]));
  }`;

export const attentionKernel = family("attention", (variant: AttentionVariant) => {
  const { route, threads, queriesPerThread, headWidth, aligned, ranked, windowed, totalled } = variant;
  const { eachSpan, end, globals, stage, four } = keyRoute(variant);
  const element = activationElement(aligned);
  const vectors = Math.ceil(headWidth / 4);
  const split = route === "split";
  const eachQuery = (line: (i: number) => string): string => unroll(queriesPerThread, line);
  const eachVector = (line: (d: number) => string): string => unroll(vectors, line);
  const width = `${headWidth}u`;
  const held = queriesPerThread * vectors;
  // Queries come and go in loops, because unrolled loads and stores take long to compile.
  const eachOwn = (body: string): string => /* wgsl */ `
    for (var own = 0u; own < ${held}u; own++) {
      let i = own / ${vectors}u;
      let d = own % ${vectors}u * 4u;
      let row = batch * p.queries + min(first + i, p.queries - 1u);
      ${body}
    }`;
  const store = /* wgsl */ `
    var outs = array(${unroll(queriesPerThread, (i) => unroll(vectors, (d) => `o${i}_${d} / total${i}`, ", "), ", ")});
    ${eachOwn(`if (first + i < p.queries) { store_out(row * p.heads * ${width} + column + d, ${width} - d, outs[own]); }`)}
    ${totalled ? eachQuery((i) => `if (first + ${i}u < p.queries) { totals[head * p.queries + query${i}] = peak${i} + log(total${i}); }`) : ""}`;
  return {
    buffers: {
      q: element,
      k: element,
      v: element,
      ranks: "u32",
      offsets: "f32",
      totals: totalled ? "mut f32" : "f32",
      out: `mut ${element}`,
    },
    params: {
      batch: "u32",
      heads: "u32",
      queries: "u32",
      keys: "u32",
      capacity: "u32", // Rows per picture in k and v, of which the first `keys` count.
      scale: "f32",
      columns: "u32",
      radius: "u32",
      q_offset: "u32",
      q_stride: "u32",
      k_offset: "u32",
      k_stride: "u32",
      v_offset: "u32",
      v_stride: "u32",
    },
    threads,
    subgroups: route === "broadcast",
    code: /* wgsl */ `
      ${["q", "k", "v"].map((name) => loadFour(name, aligned)).join("\n")}
      ${storeFour("out", aligned)}
      ${globals}
      ${ranked ? keyRanks : ""}
      ${windowed ? keyOffsets : ""}

      fn main(group: u32, thread: u32) {
        ${placement(variant)}
        let column = (head % p.heads) * ${headWidth}u;
        let batch = head / p.heads;
        let k_at = batch * p.capacity * p.k_stride + p.k_offset + column;
        let v_at = batch * p.capacity * p.v_stride + p.v_offset + column;
        var qs: array<vec4f, ${held}>;
        ${eachOwn(`qs[own] = load_q(row * p.q_stride + p.q_offset + column + d, ${width} - d) * p.scale;`)}
        ${eachQuery(
          (i) => /* wgsl */ `
          let query${i} = min(first + ${i}u, p.queries - 1u);
          ${ranked ? `let rank${i} = ranks[query${i}];` : ""}
          ${eachVector((d) => `let q${i}_${d} = qs[${i * vectors + d}]; var o${i}_${d} = vec4f();`)}
          var peak${i} = ${LOWEST};
          var total${i} = 0.0;`,
        )}
        ${eachSpan} {
          ${stage}
          for (var key = start ${split ? "+ 4u * thread" : ""}; key < ${end}; key += ${split ? 4 * threads : 4}u) {
            let real = key + vec4u(0, 1, 2, 3) < vec4u(p.keys);
            ${ranked ? `let key_ranks = vec4u(${unroll(4, (j) => `rank_of(key + ${j}u)`, ", ")});` : ""}
            ${eachVector((d) => `let k${d} = ${four("k", d)};`)}
            ${eachQuery(
              (i) => /* wgsl */ `
              ${windowed ? `let window${i} = window_of(head % p.heads, query${i}, key + vec4u(0, 1, 2, 3));` : ""}
              let seen${i} = real ${ranked ? `& sees(rank${i}, key_ranks)` : ""} ${windowed ? `& window${i}.inside` : ""};
              let logits${i} = ${unroll(vectors, (d) => `q${i}_${d} * k${d}`, " + ")} ${windowed ? `+ window${i}.bias` : ""};
              let s${i} = select(vec4f(${LOWEST}), logits${i}, seen${i});
              let raised${i} = max(peak${i}, max(max(s${i}.x, s${i}.y), max(s${i}.z, s${i}.w)));
              let fade${i} = exp(max(peak${i} - raised${i}, -80.0));
              let e${i} = select(vec4f(), exp(s${i} - raised${i}), seen${i});
              total${i} = total${i} * fade${i} + dot(e${i}, vec4f(1.0));
              peak${i} = raised${i};`,
            )}
            ${eachVector((d) => `let v${d} = ${four("v", d)}; ${eachQuery((i) => `o${i}_${d} = o${i}_${d} * fade${i} + v${d} * e${i};`)}`)}
          }
        }
        ${split ? mergeParts(variant, vectors) : store}
      }`,
  };
});
