/**
 * Attention with an online softmax (Milakov and Gimelshein, 2018): keys pass by under a running maximum and
 * denominator, so memory is linear in the sequence length. Each route has a file of its own.
 */
import { type AttentionVariant, RANKS, WINDOW } from "./attention-parts.ts";
import { registerRoute } from "./attention-registers.ts";
import { splitRoute } from "./attention-split.ts";
import { tiledRoute } from "./attention-tiled.ts";
import { family } from "./kernel.ts";
import { activationElement, loadFour, storeFour } from "./loaders.ts";

const ROUTES = { tiled: tiledRoute, split: splitRoute, broadcast: registerRoute, direct: registerRoute };

export const attentionKernel = family("attention", (variant: AttentionVariant) => {
  const { route, aligned, ranked, windowed, totalled, half } = variant;
  const { threads, code } = ROUTES[route](variant);
  const element = activationElement(aligned);
  const storesFours = aligned && route !== "tiled";
  return {
    buffers: {
      q: element,
      k: element,
      v: element,
      ranks: ranked && "u32",
      offsets: windowed && "f32",
      totals: totalled && "mut f32",
      out: `mut ${activationElement(storesFours)}`,
    },
    params: {
      batch: "u32",
      heads: "u32",
      heads_per_key: "u32",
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
    f16: half,
    code: /* wgsl */ `
      ${["q", "k", "v"].map((name) => loadFour(name, aligned)).join("\n")}
      ${storeFour("out", storesFours)}
      ${ranked ? RANKS : ""}
      ${windowed ? WINDOW : ""}
      ${code}`,
  };
});
