/**
 * Attention with an online softmax (Milakov and Gimelshein, 2018): memory is linear in the sequence length.
 *
 * A thread owns its queries and their outputs. Keys pass by four at a time, under a running maximum and
 * denominator. The profiles differ only in how a key reaches the thread.
 */
import { family, LOWEST, unroll } from "./kernel.ts";
import { activationElement, loadFour, storeFour } from "./loaders.ts";

export interface AttentionVariant {
  /** Keys come through workgroup memory, by broadcast among four threads, or straight from the buffer. */
  route: "workgroup" | "broadcast" | "direct";
  threads: number;
  queriesPerThread: number;
  headWidth: number;
  aligned: boolean;
}

const WORKGROUP_VECTORS = 1024; // The default limit of 16 KiB.

function keyRoute({ route, threads, headWidth }: AttentionVariant) {
  const vectors = Math.ceil(headWidth / 4);
  const load = (name: string, key: string, d: number | string): string =>
    `load_${name}(${name}_at + min(${key}, p.keys - 1u) * p.${name}_stride + 4u * ${d}, ${headWidth}u - 4u * ${d})`;
  if (route === "workgroup") {
    const span = Math.min(16, 4 * Math.floor(WORKGROUP_VECTORS / (8 * vectors)));
    return {
      span,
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
  const gather = `fn gather(own: vec4f) -> mat4x4f { return mat4x4f(${unroll(4, (j) => `quadBroadcast(own, ${j})`, ", ")}); }`;
  return { span: 1 << 30, globals: route === "broadcast" ? gather : "", stage: "", four };
}

export const attentionKernel = family("attention", (variant: AttentionVariant) => {
  const { threads, queriesPerThread, headWidth, aligned } = variant;
  const { span, globals, stage, four } = keyRoute(variant);
  const element = activationElement(aligned);
  const perGroup = threads * queriesPerThread;
  const eachQuery = (line: (i: number) => string): string => unroll(queriesPerThread, line);
  const eachVector = (line: (d: number) => string): string => unroll(Math.ceil(headWidth / 4), line);
  const left = (d: number): string => `${headWidth - 4 * d}u`;
  return {
    buffers: { q: element, k: element, v: element, out: `mut ${element}` },
    params: {
      heads: "u32",
      queries: "u32",
      keys: "u32",
      scale: "f32",
      q_offset: "u32",
      q_stride: "u32",
      k_offset: "u32",
      k_stride: "u32",
      v_offset: "u32",
      v_stride: "u32",
    },
    threads,
    subgroups: variant.route === "broadcast",
    code: /* wgsl */ `
      ${["q", "k", "v"].map((name) => loadFour(name, aligned)).join("\n")}
      ${storeFour("out", aligned)}
      ${globals}

      fn main(group: u32, thread: u32) {
        let blocks = (p.queries + ${perGroup - 1}u) / ${perGroup}u;
        let first = (group % blocks) * ${perGroup}u + thread * ${queriesPerThread}u;
        let column = (group / blocks % p.heads) * ${headWidth}u;
        let batch = group / blocks / p.heads;
        let k_at = batch * p.keys * p.k_stride + p.k_offset + column;
        let v_at = batch * p.keys * p.v_stride + p.v_offset + column;
        ${eachQuery(
          (i) => /* wgsl */ `
          let row${i} = batch * p.queries + min(first + ${i}u, p.queries - 1u);
          let q_at${i} = row${i} * p.q_stride + p.q_offset + column;
          ${eachVector((d) => `let q${i}_${d} = load_q(q_at${i} + ${4 * d}u, ${left(d)}) * p.scale; var o${i}_${d} = vec4f();`)}
          var peak${i} = ${LOWEST};
          var total${i} = 0.0;`,
        )}
        for (var start = 0u; start < p.keys; start += ${span}u) {
          ${stage}
          for (var key = start; key < min(start + ${span}u, p.keys); key += 4u) {
            let real = key + vec4u(0, 1, 2, 3) < vec4u(p.keys);
            ${eachVector((d) => `let k${d} = ${four("k", d)};`)}
            ${eachQuery(
              (i) => /* wgsl */ `
              // Keys past the end repeat the last one, so they cannot raise the peak.
              let s${i} = ${unroll(Math.ceil(headWidth / 4), (d) => `q${i}_${d} * k${d}`, " + ")};
              let raised${i} = max(peak${i}, max(max(s${i}.x, s${i}.y), max(s${i}.z, s${i}.w)));
              let fade${i} = exp(max(peak${i} - raised${i}, -80.0));
              let e${i} = select(vec4f(), exp(s${i} - raised${i}), real);
              total${i} = total${i} * fade${i} + dot(e${i}, vec4f(1.0));
              peak${i} = raised${i};`,
            )}
            ${eachVector((d) => `let v${d} = ${four("v", d)}; ${eachQuery((i) => `o${i}_${d} = o${i}_${d} * fade${i} + v${d} * e${i};`)}`)}
          }
        }
        ${eachQuery(
          (i) => /* wgsl */ `
          if (first + ${i}u < p.queries) {
            let at = row${i} * p.heads * ${headWidth}u + column;
            ${eachVector((d) => `store_out(at + ${4 * d}u, ${left(d)}, o${i}_${d} / total${i});`)}
          }`,
        )}
      }`,
  };
});
