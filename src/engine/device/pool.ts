import type { Block } from "./device.ts";

export interface Allocator {
  limit: number;
  allocate(bytes: number): Block;
  free(block: Block): void;
}

/** Free blocks of one usage, in size classes a power of two apart. */
export class Pool {
  readonly #free = new Map<number, Block[]>();
  readonly #allocator: Allocator;
  readonly #batch: number;

  /** An empty size class grows by `batch` blocks. */
  constructor(allocator: Allocator, batch = 1) {
    this.#allocator = allocator;
    this.#batch = batch;
  }

  get idleBytes(): number {
    return [...this.#free].reduce((sum, [size, blocks]) => sum + size * blocks.length, 0);
  }

  take(bytes: number): Block {
    const rounded = 2 ** Math.ceil(Math.log2(Math.max(bytes, 256)));
    const size = Math.max(bytes, Math.min(rounded, this.#allocator.limit));
    const block = this.#free.get(size)?.pop();
    if (block) return block;
    for (let spare = 1; spare < this.#batch; spare++) this.give(this.#allocator.allocate(size));
    return this.#allocator.allocate(size);
  }

  give(block: Block): void {
    const blocks = [...(this.#free.get(block.bytes) ?? []), block];
    // Oldest out first: a repeated run then gets the same blocks, and with them the same bind groups.
    blocks.sort((a, b) => b.id - a.id);
    this.#free.set(block.bytes, blocks);
  }

  clear(): void {
    for (const block of [...this.#free.values()].flat()) this.#allocator.free(block);
    this.#free.clear();
  }
}
