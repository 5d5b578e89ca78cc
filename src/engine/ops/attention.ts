import type { DeviceInfo } from "../../contract/types.ts";
import { type AttentionVariant, attentionKernel, WORKGROUP_VECTORS } from "../../wgsl/attention.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import type { Columns } from "./columns.ts";

/** Four keys and four values of this width fill the default workgroup memory. */
export const MAX_HEAD_WIDTH = 512;
/** With no more queries per picture than this, there is too little to gain from sharing keys among them. */
const FEW_QUERIES = 3;

export interface Visibility {
  /** How many of the first rows of k and v count. By default, all. */
  keys?: number;
  /**
   * [queries]: a rank per query, which is also that of the key in the same place among the last ones. A query sees
   * the keys before those, its own rank, and every lower even rank. So odd ranks are private.
   */
  ranks?: Tensor;
  /** Queries and keys lie on one grid, and a query sees a square around itself. */
  window?: Window;
  /** [B, heads, queries] receives the log of each softmax's denominator. */
  totals?: Tensor;
}

export interface Window {
  /** [heads, 2r + 1, 2r + 1]: what is added to a key's logit, by its place in the square. */
  offsets: Tensor;
  columns: number;
}

type Route = Pick<AttentionVariant, "route" | "threads" | "queriesPerThread">;

function routeFor({ profile, subgroups }: DeviceInfo, queries: number, headWidth: number): Route {
  const few = queries <= FEW_QUERIES;
  if (profile === "hardware") {
    const fitting = Math.floor(WORKGROUP_VECTORS / (Math.ceil(headWidth / 4) + 1));
    return { route: few ? "split" : "workgroup", threads: few ? Math.min(32, fitting) : 32, queriesPerThread: 1 };
  }
  const queriesPerThread = few || profile === "plain" || headWidth > 80 ? 1 : headWidth > 32 ? 2 : 4;
  return { route: subgroups && !few ? "broadcast" : "direct", threads: 4, queriesPerThread };
}

function groupsFor({ route, threads, queriesPerThread }: Route, heads: number, queries: number): number {
  const owners = Math.ceil(queries / queriesPerThread);
  if (route === "direct") return Math.ceil((heads * owners) / threads);
  return heads * (route === "split" ? queries : Math.ceil(owners / threads));
}

/** softmax(q·kᵀ / √d)·v for each head: [B, queries, heads·d]. */
export function attention(
  q: Columns,
  k: Columns,
  v: Columns,
  heads: number,
  headWidth: number,
  { keys = k.of.dim(1), ranks, window, totals }: Visibility = {},
): Tensor {
  const { device } = q.of;
  const batch = q.of.dim(0);
  const queries = q.of.dim(1);
  const capacity = k.of.dim(1);
  const width = heads * headWidth;
  const fits = [q, k, v].every(({ of, offset }) => of.dim(0) === batch && offset + width <= of.dim(2));
  const ranksFit = !ranks || (ranks.size === queries && queries <= keys);
  const windowFits = !window || (window.offsets.dim(0) === heads && queries === keys);
  expectShapes(
    fits && ranksFit && windowFits && v.of.dim(1) === capacity && keys <= capacity && headWidth <= MAX_HEAD_WIDTH,
    "Attention",
    q.of.shape,
    k.of.shape,
    v.of.shape,
  );

  const aligned = [q, k, v].every(({ of, offset }) => (offset | of.dim(2) | headWidth) % 4 === 0);
  const route = routeFor(device.info, queries, headWidth);
  const out = device.empty([batch, queries, width]);
  device.dispatch(
    attentionKernel({ ...route, headWidth, aligned, ranked: !!ranks, windowed: !!window, totalled: !!totals }),
    { q: q.of, k: k.of, v: v.of, ranks: ranks ?? q.of, offsets: window?.offsets ?? q.of, totals: totals ?? q.of, out },
    {
      columns: window?.columns ?? 1,
      radius: (window?.offsets.dim(1) ?? 0) >> 1,
      batch,
      heads,
      queries,
      keys,
      capacity,
      scale: headWidth ** -0.5,
      q_offset: q.offset,
      k_offset: k.offset,
      v_offset: v.offset,
      q_stride: q.of.dim(2),
      k_stride: k.of.dim(2),
      v_stride: v.of.dim(2),
    },
    groupsFor(route, batch * heads, queries),
    2 * out.size * (window ? window.offsets.dim(1) * window.columns : keys),
  );
  return out;
}
