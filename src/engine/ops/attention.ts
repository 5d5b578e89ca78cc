import type { DeviceInfo } from "../../contract/types.ts";
import { attentionKernel } from "../../wgsl/attention.ts";
import type { AttentionVariant } from "../../wgsl/attention-parts.ts";
import { REGISTER_THREADS } from "../../wgsl/attention-registers.ts";
import { queriesPerTile } from "../../wgsl/attention-tiled.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import type { Columns } from "./columns.ts";

/** A tile for heads of this width fills the default workgroup memory. */
export const MAX_HEAD_WIDTH = 512;
/** With no more queries per picture than this, there is too little to gain from sharing keys among them. */
const FEW_QUERIES = 3;

export interface AttentionOptions {
  /** How many heads k and v have. Each serves an equal run of q's heads. By default, as many as q has. */
  keyHeads?: number;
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

type Route = AttentionVariant["route"];

/** By the queries per picture alone, since routes add in different orders and a picture must not depend on its batch. */
function routeFor({ profile, subgroups }: DeviceInfo, queries: number): Route {
  const few = queries <= FEW_QUERIES;
  if (profile === "hardware") return few ? "split" : "tiled";
  return subgroups && !few ? "broadcast" : "direct";
}

/** How many queries go through the keys together. */
function blockFor(route: Route, { profile }: DeviceInfo, queries: number, headWidth: number): number {
  if (route === "tiled") return queriesPerTile(headWidth);
  const perThread = queries <= FEW_QUERIES || profile === "plain" || headWidth > 80 ? 1 : headWidth > 32 ? 2 : 4;
  return route === "broadcast" ? REGISTER_THREADS * perThread : perThread;
}

const holds = ({ of, offset }: Columns, batch: number, rows: number, width: number): boolean =>
  of.dim(0) === batch && of.dim(1) === rows && offset + width <= of.dim(2);

/** softmax(q·kᵀ / √d)·v for each head: [B, queries, heads·d]. */
export function attention(
  q: Columns,
  k: Columns,
  v: Columns,
  heads: number,
  headWidth: number,
  { keyHeads = heads, keys = k.of.dim(1), ranks, window, totals }: AttentionOptions = {},
): Tensor {
  const { device } = q.of;
  const batch = q.of.dim(0);
  const queries = q.of.dim(1);
  const capacity = k.of.dim(1);
  const width = heads * headWidth;
  const keyWidth = keyHeads * headWidth;
  const headsFit = heads % keyHeads === 0 && headWidth <= MAX_HEAD_WIDTH && holds(q, batch, queries, width);
  const keysFit = keys <= capacity && holds(k, batch, capacity, keyWidth) && holds(v, batch, capacity, keyWidth);
  const ranksFit = !ranks || (ranks.size === queries && queries <= keys);
  const windowFits = !window || (window.offsets.dim(0) === heads && queries === keys);
  expectShapes(headsFit && keysFit && ranksFit && windowFits, "Attention", q.of.shape, k.of.shape, v.of.shape);

  const route = routeFor(device.info, queries);
  const block = blockFor(route, device.info, queries, headWidth);
  const blocks = batch * heads * Math.ceil(queries / block);
  const side = window?.offsets.dim(1) ?? 0;
  const out = device.empty([batch, queries, width]);
  device.dispatch(
    attentionKernel({
      route,
      queries: block,
      headWidth,
      aligned: (headWidth | q.offset | k.offset | v.offset | q.of.dim(2) | k.of.dim(2) | v.of.dim(2)) % 4 === 0,
      ranked: !!ranks,
      windowed: !!window,
      totalled: !!totals,
      half: device.half && route === "tiled",
    }),
    { q: q.of, k: k.of, v: v.of, ranks, offsets: window?.offsets, totals, out },
    {
      batch,
      heads,
      heads_per_key: heads / keyHeads,
      queries,
      keys,
      capacity,
      scale: 1 / Math.sqrt(headWidth),
      columns: window?.columns ?? 1,
      radius: side >> 1,
      q_offset: q.offset,
      q_stride: q.of.dim(2),
      k_offset: k.offset,
      k_stride: k.of.dim(2),
      v_offset: v.offset,
      v_stride: v.of.dim(2),
    },
    route === "direct" ? Math.ceil(blocks / REGISTER_THREADS) : blocks,
    2 * batch * queries * width * (window ? side * window.columns : keys),
  );
  return out;
}
