/**
 * Where a kernel of src/wasm needs more than its twin's buffers and parameters. One that is not listed has a unit for
 * each of that twin's `count` threads, or else for each of its `rows`.
 */
import * as protocol from "../../wasm/protocol.ts";
import type { Activation } from "../../wgsl/activations.ts";
import type { AttentionVariant } from "../../wgsl/attention-parts.ts";
import { inBlocks, type PlainFormat } from "../../wgsl/loaders.ts";
import type { MatmulParams, MatmulVariant } from "../../wgsl/matmul.ts";
import { queryBlockOf, tilingOf } from "./tiles.ts";

export type Numbers = Record<string, number>;

export interface Family {
  /** The arguments that its twin compiles in. */
  constants?(...variant: never[]): Numbers;
  /** Its `units`, and any arguments that follow from the parameters. */
  plan?(params: never, threads: number, constants: never): Numbers & { units: number };
}

const FORMATS: Record<PlainFormat, number> = {
  f32: protocol.F32,
  f16: protocol.F16,
  bf16: protocol.BF16,
  int8: protocol.INT8,
  int4: protocol.INT4,
};

const ACTIVATIONS: Record<Activation, number> = {
  none: protocol.IDENTITY,
  relu: protocol.RELU,
  silu: protocol.SILU,
  gelu: protocol.GELU,
  exactGelu: protocol.EXACT_GELU,
  quickGelu: protocol.QUICK_GELU,
  softClamp: protocol.SOFT_CLAMP,
};

/** A unit is a whole row, of as many of its twin's threads as this parameter says. */
const byRowsOf =
  (width: string): Family["plan"] =>
  (p: Numbers) => ({ units: (p.count as number) / (p[width] as number) });

const searching: Family = { constants: (_: unknown, width: number) => ({ width }) };

export const FAMILIES: Record<string, Family> = {
  matmul: {
    constants: ({ format, input, before, activation, glu, residual }: MatmulVariant) => ({
      format: inBlocks(format) ? protocol.BLOCKS : FORMATS[format], // The loader refuses GGUF's.
      int8Inputs: Number(input === "int8"),
      before: ACTIVATIONS[before],
      activation: ACTIVATIONS[activation],
      glu: Number(glu),
      inPlace: Number(residual === "in place"),
    }),
    plan(p: MatmulParams, threads) {
      const { tiles, tileRows, tileColumns } = tilingOf(p, threads);
      return { units: tiles, tileRows, tileColumns };
    },
  },
  attention: {
    constants: ({ headWidth }: AttentionVariant) => ({ headWidth }),
    plan(
      { batch, heads, queries, keys }: Record<"batch" | "heads" | "queries" | "keys", number>,
      _,
      { headWidth }: Record<"headWidth", number>,
    ) {
      const block = queryBlockOf(keys, headWidth);
      return { units: batch * heads * Math.ceil(queries / block), block };
    },
  },
  activate: { constants: (kind: Activation) => ({ activation: ACTIVATIONS[kind] }) },
  "add-evidence": { plan: byRowsOf("codes") },
  "apply-table": {
    constants: (_: boolean, kind: Activation) => ({ activation: ACTIVATIONS[kind] }),
    plan: ({ count, channels }: Record<"count" | "channels", number>) => ({ units: count / Math.ceil(channels / 4) }),
  },
  copy: { constants: (aligned: boolean) => ({ words: aligned ? 4 : 1 }) },
  denoise: { constants: (_: boolean, guided: boolean) => ({ guided: Number(guided) }) },
  depthwise: { plan: byRowsOf("channels") },
  embed: { constants: (format: PlainFormat) => ({ format: FORMATS[format] }), plan: byRowsOf("width") },
  gather: { constants: (element: string) => ({ words: element === "vec4u" ? 4 : 1 }) },
  gaussian: { plan: byRowsOf("width") },
  hide: { plan: byRowsOf("width") },
  merge: { plan: byRowsOf("width") },
  nearest: searching,
  perturb: { plan: byRowsOf("codes") },
  received: { constants: (headWidth: number) => ({ headWidth }) },
  remember: { plan: byRowsOf("codes") },
  residual: searching,
  unmerge: { plan: byRowsOf("width") },
};
