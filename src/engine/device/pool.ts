import type { Block } from "./device.ts";
import { tooLarge } from "./errors.ts";

export interface Allocator {
  /** The bytes that one block may have. */
  limit: number;
  /** A block that has no memory yet. */
  declare(bytes: number): Block;
  create(block: Block): void;
  free(block: Block): void;
}

/** The power of two that holds so many bytes, from 256 up. */
const classOf = (bytes: number): number => 32 - Math.clz32(Math.max(bytes, 256) - 1);

/** Idle blocks of one usage, in size classes a power of two apart. */
export class Pool {
  /** By class, from the newest to the oldest. */
  readonly #idle: Block[][] = Array.from({ length: 33 }, () => []);
  readonly #allocator: Allocator;
  readonly #batch: number;

  /** An empty size class grows by `batch` blocks. */
  constructor(allocator: Allocator, batch = 1) {
    this.#allocator = allocator;
    this.#batch = batch;
  }

  /** Oldest out first: a repeated run then gets the same blocks, and with them the same bind groups. */
  take(bytes: number): Block {
    if (bytes > this.#allocator.limit) throw tooLarge(bytes, this.#allocator.limit);
    const idle = this.#idle[classOf(bytes)] as Block[];
    if (idle.length === 0) this.#grow(bytes);
    return idle.pop() as Block;
  }

  give(block: Block): void {
    const idle = this.#idle[classOf(block.bytes)] as Block[];
    let at = idle.length;
    for (; at > 0 && (idle[at - 1] as Block).id < block.id; at--) idle[at] = idle[at - 1] as Block;
    idle[at] = block;
  }

  /** The idle bytes of each class. */
  sizes(): number[] {
    return this.#idle.map((idle) => idle.length * (idle[0]?.bytes ?? 0));
  }

  clear(): void {
    for (const idle of this.#idle) for (const block of idle.splice(0)) this.#allocator.free(block);
  }

  #grow(bytes: number): void {
    const { limit, declare, create } = this.#allocator;
    for (let made = 0; made < this.#batch; made++) {
      const block = declare(Math.min(2 ** classOf(bytes), limit));
      create(block);
      this.give(block);
    }
  }
}
