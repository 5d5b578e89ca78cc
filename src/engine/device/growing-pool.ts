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
  /** Whether the block has its memory. */
  backed: boolean;
  /** The number of the last commit whose commands may need what that memory holds. */
  neededBy: number;
}

/** The smallest slot that is large enough is best, and failing that the one that has least to grow. */
const isBetter = (slot: Slot, than: Slot, size: number): boolean =>
  than.size < size ? slot.size > than.size : slot.size >= size && slot.size < than.size;

export class GrowingPool {
  readonly #allocator: Allocator;
  #slots: Slot[] = [];
  /** Replaced by larger blocks since the last commit, while commands still needed them. */
  readonly #outgrown: Block[] = [];
  /** How many commits there have been, and how many of them have been submitted. */
  #commits = 0;
  #submitted = 0;

  constructor(allocator: Allocator) {
    this.#allocator = allocator;
  }

  take(bytes: number): Block {
    const { limit } = this.#allocator;
    if (bytes > limit) throw tooLarge(bytes, limit);
    const size = Math.min(LARGE_BYTES * Math.ceil(bytes / LARGE_BYTES), limit);
    const slot = this.#choose(size);
    if (slot.backed && size > slot.block.bytes) this.#outgrow(slot);
    slot.idle = false;
    slot.size = Math.max(slot.size, size);
    if (!slot.backed) slot.block.bytes = slot.size;
    return slot.block;
  }

  give(block: Block): void {
    for (const slot of this.#slots) if (slot.block === block) slot.idle = true;
  }

  /** Gives memory to the blocks that were taken. The result is to be called once their commands are submitted. */
  commit(): () => void {
    const commit = ++this.#commits;
    for (const slot of this.#slots) {
      if (!slot.size) continue;
      if (!slot.backed) this.#allocator.create(slot.block);
      slot.backed = true;
      slot.neededBy = slot.idle ? commit : commit + 1;
    }
    const outgrown = this.#outgrown.splice(0);
    return () => {
      this.#submitted = Math.max(this.#submitted, commit);
      for (const block of outgrown) this.#allocator.free(block);
    };
  }

  /** By then, every command has been submitted or dropped. */
  endTask(): void {
    for (const slot of this.#slots) slot.size = 0;
    const onSubmitted = this.commit();
    onSubmitted();
  }

  /** The bytes that each slot has. */
  sizes(): number[] {
    return this.#slots.map(({ block, backed }) => (backed ? block.bytes : 0));
  }

  clear(): void {
    for (const { block, idle, backed } of this.#slots) if (idle && backed) this.#allocator.free(block);
    this.#slots = this.#slots.filter(({ idle }) => !idle);
  }

  #choose(size: number): Slot {
    let best: Slot | undefined;
    for (const slot of this.#slots) if (slot.idle && (!best || isBetter(slot, best, size))) best = slot;
    if (!best) {
      best = { block: this.#allocator.declare(0), size: 0, idle: true, backed: false, neededBy: 0 };
      this.#slots.push(best);
    }
    return best;
  }

  /** If no command needs what its memory holds, the block itself grows, also for the commands recorded so far. */
  #outgrow(slot: Slot): void {
    if (slot.neededBy <= this.#submitted) this.#allocator.free(slot.block);
    else {
      this.#outgrown.push(slot.block);
      slot.block = this.#allocator.declare(0);
    }
    slot.backed = false;
  }
}
