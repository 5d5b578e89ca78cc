/** Figures as cells of a table, and as complaints. */
import { densityOf, type Figures } from "./figures.ts";
import type { Row } from "./workloads/workload.ts";

/** Rounded down, so that a figure which misses its target never looks as if it met it. */
export const percent = (share: number): string => `${(Math.floor(1000 * share + 1e-9) / 10).toFixed(1)}%`;

export function cellsOf(figures: Figures): Record<string, number | string | undefined> {
  const { registers, spills, workgroupBytes, waves, mainLoop } = figures;
  return {
    VGPRs: registers,
    Spills: spills,
    "LDS bytes": workgroupBytes,
    Waves: waves,
    MACs: mainLoop?.multiplyAdds,
    VALU: mainLoop?.vectorInstructions,
    All: mainLoop?.instructions,
    "MACs/VALU": mainLoop && `${mainLoop.exact ? "" : "~"}${percent(densityOf(figures))}`,
  };
}

export const spillsOf = (name: string, { spills, scratchBytes }: Figures): string[] =>
  spills || scratchBytes ? [`${name} spills ${spills} registers, and uses ${scratchBytes} bytes of scratch.`] : [];

/** `other` is of the operation that it must be near. */
export function lagsOf(name: string, figures: Figures, near: NonNullable<Row["near"]>, other: Figures): string[] {
  const least = densityOf(other) - near.within;
  const density = densityOf(figures);
  return density < least
    ? [`${name} has ${percent(density)} multiply-adds, and needs ${percent(least)} beside ${near.operation}.`]
    : [];
}

export function missesOf(name: string, figures: Figures, target: Row["target"]): string[] {
  if (!target) return [];
  const { waves, mainLoop } = figures;
  const density = densityOf(figures);
  const misses = [
    density < target.density && `has ${percent(density)} multiply-adds, and needs ${percent(target.density)}`,
    waves < target.waves && `fits ${waves} waves, and needs ${target.waves}`,
    mainLoop?.exact === false && "has an inner loop whose turns its assembly does not give",
  ];
  return misses.filter(Boolean).map((miss) => `${name} ${miss}.`);
}
