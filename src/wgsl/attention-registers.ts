/** Attention for software adapters: a thread owns its queries and their outputs, and keys pass by four at a time. */
import { type AttentionVariant, fourOf, placement, type Route, startSoftmax, stepSoftmax } from "./attention-parts.ts";
import { unroll } from "./kernel.ts";

/** One SIMD register wide. */
export const REGISTER_THREADS = 4;

const GATHER = /* wgsl */ `
  fn gather(own: vec4f) -> mat4x4f { return mat4x4f(${unroll(4, (j) => `quadBroadcast(own, ${j})`, ", ")}); }`;

export function registerRoute(variant: AttentionVariant): Route {
  const { route, queries, headWidth, ranked, totalled } = variant;
  const shared = route === "broadcast";
  const owned = shared ? queries / REGISTER_THREADS : queries;
  const vectors = Math.ceil(headWidth / 4);
  const eachQuery = (line: (i: number) => string): string => unroll(owned, line);
  const eachVector = (line: (d: number) => string): string => unroll(vectors, line);
  const fourKeys = (name: string, d: number): string =>
    shared
      ? `gather(${fourOf(name, "key + thread", `${4 * d}u`, variant)})`
      : `mat4x4f(${unroll(4, (j) => fourOf(name, `key + ${j}u`, `${4 * d}u`, variant), ", ")})`;
  // Queries come and go in loops, because unrolled loads and stores take long to compile.
  const eachOwn = (body: string): string => /* wgsl */ `
    for (var own = 0u; own < ${owned * vectors}u; own++) {
      let query = first + own / ${vectors}u;
      let d = own % ${vectors}u * 4u;
      ${body}
    }`;
  return {
    threads: REGISTER_THREADS,
    code: /* wgsl */ `
      ${shared ? GATHER : ""}

      fn main(group: u32, thread: u32) {
        // Threads that share no keys need not share a head.
        ${placement(variant, shared ? "group" : `(group * ${REGISTER_THREADS}u + thread)`)}
        ${shared ? "" : "if (batch >= p.batch) { return; }"}
        let first = base ${shared ? `+ thread * ${owned}u` : ""};
        var qs: array<vec4f, ${owned * vectors}>;
        ${eachOwn(`qs[own] = ${fourOf("q", "query", "d", variant)} * p.scale;`)}
        ${eachQuery(
          (i) => /* wgsl */ `
          let query${i} = min(first + ${i}u, p.queries - 1u);
          ${eachVector((d) => `let q${i}_${d} = qs[${i * vectors + d}]; var o${i}_${d} = vec4f();`)}
          ${startSoftmax(variant, i)}`,
        )}
        for (var key = first_key; key < end_key; key += 4u) {
          let keys = key + vec4u(0, 1, 2, 3);
          ${ranked ? "let key_ranks = ranks_of(keys);" : ""}
          ${eachVector((d) => `let k${d} = ${fourKeys("k", d)};`)}
          ${eachQuery((i) => `var s${i} = ${unroll(vectors, (d) => `q${i}_${d} * k${d}`, " + ")}; ${stepSoftmax(variant, i)}`)}
          ${eachVector((d) => `let v${d} = ${fourKeys("v", d)}; ${eachQuery((i) => `o${i}_${d} = o${i}_${d} * fade${i} + v${d} * e${i};`)}`)}
        }
        var outs = array(${unroll(owned, (i) => unroll(vectors, (d) => `o${i}_${d} / total${i}`, ", "), ", ")});
        ${eachOwn(`if (query < p.queries) { store_out(out_at + query * out_stride + d, ${headWidth}u - d, outs[own]); }`)}
        ${totalled ? eachQuery((i) => `if (first + ${i}u < p.queries) { totals[head * p.queries + query${i}] = peak${i} + log(total${i}); }`) : ""}
      }`,
  };
}
