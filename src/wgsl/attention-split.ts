/**
 * Attention for few queries on hardware, where the time goes into reading keys and values. A workgroup has one query.
 * Each team of neighbouring threads reads four keys side by side, and keeps a softmax of its own. They merge at the end.
 */
import {
  type AttentionVariant,
  acrossLanes,
  fourOf,
  lanesFor,
  NO_PEAK,
  placement,
  type Route,
  startSoftmax,
  stepSoftmax,
  teamOf,
} from "./attention-parts.ts";
import { unroll } from "./kernel.ts";

const THREADS = 128;

export function splitRoute(variant: AttentionVariant): Route {
  const { headWidth, ranked, totalled } = variant;
  const lanes = lanesFor(headWidth);
  const teams = THREADS / lanes;
  const vectors = Math.ceil(headWidth / 4);
  const owned = Math.ceil(vectors / lanes);
  const eachOwn = (line: (n: number) => string): string => unroll(owned, line);
  const fourKeys = (name: string, n: number): string =>
    `mat4x4f(${unroll(4, (j) => fourOf(name, `keys[${j}]`, `d${n}`, variant), ", ")})`;
  return {
    threads: THREADS,
    code: /* wgsl */ `
      var<workgroup> outputs: array<array<vec4f, ${owned * lanes}>, ${teams}>;
      var<workgroup> softmaxes: array<vec2f, ${teams}>;
      ${acrossLanes(teams, lanes)}

      fn main(group: u32, thread: u32) {
        ${placement(variant, "group")}
        ${teamOf(lanes)}
        let query0 = base;
        ${eachOwn(
          (n) => /* wgsl */ `
          let d${n} = 4u * min(lane + ${n * lanes}u, ${vectors - 1}u);
          let q${n} = ${fourOf("q", "base", `d${n}`, variant)} * select(0.0, p.scale, lane + ${n * lanes}u < ${vectors}u);
          var o${n} = vec4f();`,
        )}
        ${startSoftmax(variant, 0)}
        for (var start = first_key; start < end_key; start += ${4 * teams}u) {
          let keys = start + 4u * team + vec4u(0, 1, 2, 3);
          ${ranked ? "let key_ranks = ranks_of(keys);" : ""}
          var s0 = lanes_sum(${unroll(owned, (n) => `q${n} * ${fourKeys("k", n)}`, " + ")}, team, lane);
          ${stepSoftmax(variant, 0)}
          ${eachOwn((n) => `o${n} = o${n} * fade0 + ${fourKeys("v", n)} * e0;`)}
        }
        ${eachOwn((n) => `outputs[team][lane + ${n * lanes}u] = o${n};`)}
        if (lane == 0u) { softmaxes[team] = vec2f(peak0, total0); }
        workgroupBarrier();
        if (thread >= ${vectors}u) { return; }
        var peak = f32(${NO_PEAK});
        for (var t = 0u; t < ${teams}u; t++) { peak = max(peak, softmaxes[t].x); }
        var sum = vec4f();
        var total = 0.0;
        for (var t = 0u; t < ${teams}u; t++) {
          let fade = exp(softmaxes[t].x - peak);
          sum += fade * outputs[t][thread];
          total += fade * softmaxes[t].y;
        }
        store_out(out_at + base * out_stride + 4u * thread, ${headWidth}u - 4u * thread, sum / total);
        ${totalled ? "if (thread == 0u) { totals[head * p.queries + base] = peak + log(total); }" : ""}
      }`,
  };
}
