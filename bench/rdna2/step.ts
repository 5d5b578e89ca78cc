/** Where the arithmetic of one step of SD 1.5 goes, at 512 px on an untuned GPU with f16 weights. */
import type { AttentionVariant } from "../../src/wgsl/attention-parts.ts";
import { source } from "../../src/wgsl/kernel.ts";
import type { MatmulParams, MatmulVariant } from "../../src/wgsl/matmul.ts";
import { markdownTable } from "../markdown.ts";
import { SD_UNET } from "../published-sizes.ts";
import { type Dispatch, heaviestOf, multiplyAddsOf, WeighingDevice } from "../weighing-device.ts";
import type { Figures } from "./figures.ts";
import { cellsOf, percent } from "./report.ts";
import { USUAL, unetAt } from "./workloads/stable-diffusion.ts";
import { emptyParameters, type Workload } from "./workloads/workload.ts";

export const STEP: Workload = {
  name: "step",
  run: (device) => device.run(() => unetAt(SD_UNET, USUAL)(device, emptyParameters(device, "f16"))),
};

export async function recordStep(): Promise<WeighingDevice> {
  const device = new WeighingDevice();
  await STEP.run(device);
  return device;
}

/** Kernels that differ only in their epilogues have one name. */
function nameOf({ kernel, params }: Dispatch): string {
  if (kernel.name === "attention") {
    const { headWidth } = kernel.variant[0] as AttentionVariant;
    return params.keys === params.queries ? `attention ${headWidth}` : "cross-attention";
  }
  const { windowed, modulated, tile } = kernel.variant[0] as MatmulVariant;
  return `${windowed ? "convolution" : "product"}${modulated ? " after a norm" : ""}, ${tile.rows}×${tile.columns}`;
}

/** The share of some products' tiles that is not padding. */
function filledShare(products: Dispatch[]): number {
  const padded = products.map(({ kernel, params, groups }) => {
    const { tile } = kernel.variant[0] as MatmulVariant;
    const { inputs, window } = params as MatmulParams;
    return groups * tile.rows * tile.columns * inputs * window ** 2;
  });
  return multiplyAddsOf(products) / padded.reduce((sum, own) => sum + own);
}

const isProduct = ({ kernel }: Dispatch): boolean => kernel.name === "matmul";

/** A table, in which a line has the figures of its heaviest dispatch's kernel, and then the totals. */
export function stepReport(step: WeighingDevice, figures: (wgsl: string) => Figures): string {
  const heavy = step.dispatched.filter((own) => isProduct(own) || own.kernel.name === "attention");
  const total = multiplyAddsOf(heavy);
  const groups = [...new Set(heavy.map(nameOf))].map((name) => heavy.filter((own) => nameOf(own) === name));
  const lines = groups
    .toSorted((a, b) => multiplyAddsOf(b) - multiplyAddsOf(a))
    .map((group) => {
      const heaviest = heaviestOf(group) as Dispatch;
      const cells = cellsOf(figures(source(heaviest.kernel)));
      return {
        Kernel: nameOf(heaviest),
        Dispatches: group.length,
        Share: percent(multiplyAddsOf(group) / total),
        Filled: isProduct(heaviest) ? percent(filledShare(group)) : undefined,
        Waves: cells.Waves,
        "MACs/VALU": cells["MACs/VALU"],
      };
    });
  const { dispatches, movedBytes } = step.stats();
  const totals = [
    `${dispatches} dispatches do ${(total / 1e9).toFixed(1)} G multiply-adds, and move ${(movedBytes / 1e9).toFixed(2)} GB.`,
    `The tiles of products and convolutions are ${percent(filledShare(heavy.filter(isProduct)))} filled.`,
  ];
  return `${markdownTable(lines)}\n\n${totals.join(" ")}`;
}
