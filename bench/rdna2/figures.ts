/** What a listing says of a kernel. */
import { type Instruction, type Listing, type Loop, parseListing } from "./listing.ts";
import { usefulMultiplyAdds } from "./multiply-adds.ts";
import { timesOf, turnsOf } from "./turns.ts";

/** Per thread and turn, with the inner loops weighed by their own turns. */
export interface MainLoop {
  multiplyAdds: number;
  vectorInstructions: number;
  instructions: number;
  /** False if an inner loop's turns depend on a size. It then counts once. */
  exact: boolean;
}

export interface Figures {
  /** Vector registers per thread. */
  registers: number;
  /** Registers that did not fit, of either kind. */
  spills: number;
  /** Memory that a wave uses in place of registers: for spills, and for arrays that it indexes at run time. */
  scratchBytes: number;
  workgroupBytes: number;
  /** That fit on one SIMD at once. */
  waves: number;
  /** Absent if no loop multiplies. */
  mainLoop?: MainLoop;
}

const isInside = (inner: Loop, outer: Loop): boolean =>
  inner !== outer && outer.first <= inner.first && inner.last <= outer.last;

const bodyOf = ({ instructions }: Listing, { first, last }: Loop): Instruction[] => instructions.slice(first, last + 1);

function countLoop(listing: Listing, loop: Loop): MainLoop {
  const body = bodyOf(listing, loop);
  const inner = listing.loops.filter((own) => isInside(own, loop));
  const weights = body.map(() => 1);
  for (const own of inner) {
    const start = own.first - loop.first;
    for (const [i, times] of timesOf(listing, own, turnsOf(listing, own) ?? 1).entries())
      weights[start + i] = (weights[start + i] as number) * times;
  }
  const total = (counts: number[]): number => counts.reduce((sum, count, i) => sum + count * (weights[i] as number), 0);
  return {
    multiplyAdds: total(usefulMultiplyAdds(body)),
    vectorInstructions: total(body.map(({ opcode }) => Number(opcode.startsWith("v_")))),
    instructions: total(body.map(() => 1)),
    exact: inner.every((own) => turnsOf(listing, own) !== undefined),
  };
}

/**
 * A main loop turns as often as a size says, fetches its own operands from buffers and multiplies them, and holds
 * no other loop that does all three. Of several, the one with the most multiply-adds counts.
 */
function mainLoopOf(listing: Listing): MainLoop | undefined {
  const candidates = listing.loops
    .filter((loop) => turnsOf(listing, loop) === undefined)
    .filter((loop) => bodyOf(listing, loop).some(({ opcode }) => opcode.startsWith("buffer_load")))
    .map((loop) => ({ loop, counts: countLoop(listing, loop) }))
    .filter(({ counts }) => counts.multiplyAdds > 0);
  return candidates
    .filter(({ loop }) => !candidates.some((other) => isInside(other.loop, loop)))
    .map(({ counts }) => counts)
    .sort((a, b) => b.multiplyAdds - a.multiplyAdds)[0];
}

export function figuresOf(text: string): Figures {
  const listing = parseListing(text);
  const { statistic } = listing;
  return {
    registers: statistic("VGPRs"),
    spills: statistic("Spilled VGPRs") + statistic("Spilled SGPRs"),
    scratchBytes: statistic("Scratch size"),
    workgroupBytes: statistic("LDS size"),
    waves: statistic("Subgroups per SIMD"),
    mainLoop: mainLoopOf(listing),
  };
}

/** Multiply-adds per vector instruction: a ceiling on the share of the chip's f32 peak. */
export const densityOf = ({ mainLoop }: Figures): number =>
  mainLoop ? mainLoop.multiplyAdds / mainLoop.vectorInstructions : 0;
