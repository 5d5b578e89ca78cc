/**
 * The pool of large blocks. A decoder's maps grow from stage to stage, so blocks of fixed sizes would leave each
 * stage's idle beside the next one's. Here an idle block that is too small grows. That costs nothing, since commands
 * are recorded long before they run: a block gets its memory at `commit`, at the largest size that was asked of it.
 *
 * A slot is chosen by what the present task has asked of it, and never by the memory that it has. So a repeated task
 * makes the same choices, and finds every block large enough.
 */
import type { Block } from "./device.ts";
import { tooLarge } from "./errors.ts";
import type { Allocator } from "./pool.ts";

/** Larger tensors come from this pool, in multiples of this. */
export const LARGE_BYTES = 2 ** 20;

interface Slot {
  block: { id: number; bytes: number };
  /** The most bytes that the present task has asked of it. */
  size: number;
  idle: boolean;
  /** Once it is "committed", commands on their way to the GPU may need the block's memory. */
  memory: "none" | "spare" | "committed";
}

/** The smallest slot that is large enough is best, and failing that the one that has least to grow. */
const isBetter = (slot: Slot, than: Slot, size: number): boolean =>
  than.size < size ? slot.size > than.size : slot.size >= size && slot.size < than.size;

export class GrowingPool {
  readonly #allocator: Allocator;
  #slots: Slot[] = [];
  readonly #outgrown: Block[] = [];

  constructor(allocator: Allocator) {
    this.#allocator = allocator;
  }

  take(bytes: number): Block {
    const { limit, declare, free } = this.#allocator;
    if (bytes > limit) throw tooLarge(bytes, limit);
    const size = Math.min(LARGE_BYTES * Math.ceil(bytes / LARGE_BYTES), limit);
    const slot = this.#choose(size);
    if (size > slot.block.bytes && slot.memory !== "none") {
      if (slot.memory === "spare") free(slot.block);
      else {
        this.#outgrown.push(slot.block);
        slot.block = declare(size);
      }
      slot.memory = "none";
    }
    slot.idle = false;
    slot.size = Math.max(slot.size, size);
    if (slot.memory === "none") slot.block.bytes = slot.size;
    return slot.block;
  }

  give(block: Block): void {
    for (const slot of this.#slots) if (slot.block === block) slot.idle = true;
  }

  /** Gives memory to the blocks that were taken, and hands over those that larger ones have replaced. */
  commit(): Block[] {
    for (const slot of this.#slots) {
      if (!slot.size) continue;
      if (slot.memory === "none") this.#allocator.create(slot.block);
      slot.memory = "committed";
    }
    return this.#outgrown.splice(0);
  }

  endTask(): void {
    for (const block of this.#outgrown.splice(0)) this.#allocator.free(block);
    for (const slot of this.#slots) {
      slot.size = 0;
      if (slot.memory === "committed") slot.memory = "spare";
    }
  }

  clear(): void {
    for (const { block, idle, memory } of this.#slots) if (idle && memory !== "none") this.#allocator.free(block);
    this.#slots = this.#slots.filter(({ idle }) => !idle);
  }

  #choose(size: number): Slot {
    let best: Slot | undefined;
    for (const slot of this.#slots) if (slot.idle && (!best || isBetter(slot, best, size))) best = slot;
    if (!best) {
      best = { block: this.#allocator.declare(size), size: 0, idle: true, memory: "none" };
      this.#slots.push(best);
    }
    return best;
  }
}
