/** Every block is made here, so that all devices count them alike and reuse the temporary ones alike. */
import { type Block, type MemoryAccount, Tensor } from "./device.ts";
import { outOfMemory, tooLarge } from "./errors.ts";
import { GrowingPool, LARGE_BYTES } from "./growing-pool.ts";
import { type Allocator, Pool } from "./pool.ts";

/** Staging blocks come in sets of this many, so that a run's allocations don't depend on how its reads overlap. */
export const READS_IN_FLIGHT = 4;

/** For tensors, for reading them back, or for kernels' parameters. */
export type Usage = "storage" | "staging" | "uniform";

/** What gives blocks their bytes. */
export interface Backing {
  create(block: Block, usage: Usage): void;
  destroy(block: Block): void;
}

/** Whether `result` is a tensor in that block, or a list with one. */
function holds(result: unknown, block: Block): boolean {
  if (result instanceof Tensor) return (result.block.range?.of ?? result.block) === block;
  return Array.isArray(result) && result.some((own) => holds(own, block));
}

export class Memory implements MemoryAccount {
  bytes = 0;
  ceiling = Infinity;
  peakBytes = 0;
  allocations = 0;
  /** The bytes that one block may have. */
  readonly limit: number;
  readonly staging: Pool;
  readonly #small: Pool;
  readonly #large: GrowingPool;
  readonly #backing?: Backing;
  /** Constants that have no bytes at present. */
  readonly #absent = new WeakSet<Block>();
  /** Those of all open scopes, the innermost last. */
  readonly #temporaries: Block[] = [];
  #blocks = 0;

  /** Without a backing, it only keeps count. */
  constructor(limit: number, backing?: Backing) {
    this.limit = limit;
    this.#backing = backing;
    this.#small = new Pool(this.#allocatorOf("storage"));
    this.#large = new GrowingPool(this.#allocatorOf("storage"));
    this.staging = new Pool(this.#allocatorOf("staging"), READS_IN_FLIGHT);
  }

  allocate(bytes: number, usage: Usage): Block {
    const block = this.#blockOf(bytes);
    this.#create(block, usage);
    return block;
  }

  /** A constant, with room for whole vectors of four words. It has bytes from each `restore` to the next `release`. */
  declare(bytes: number): Block {
    const block = this.#blockOf(16 * Math.ceil(bytes / 16));
    this.#absent.add(block);
    return block;
  }

  restore(constants: Tensor[]): void {
    for (const { block } of constants) {
      if (this.#absent.has(block)) this.#create(block, "storage");
      this.#absent.delete(block);
    }
  }

  /** It lasts until its scope ends, or else its task. A large one has no memory before the next `commit`. */
  temporary(bytes: number): Block {
    const block = (bytes > LARGE_BYTES ? this.#large : this.#small).take(bytes);
    this.#temporaries.push(block);
    return block;
  }

  scope<T>(compute: () => T): T {
    const first = this.#temporaries.length;
    let result: T | undefined;
    try {
      result = compute();
      return result;
    } finally {
      this.#giveBack(first, result);
    }
  }

  /**
   * A device calls this before it submits what it has recorded, and looks for no block's memory sooner. It calls the
   * result once those commands are submitted, which lets outgrown memory go.
   */
  commit(): () => void {
    return this.#large.commit();
  }

  /** The pools keep their blocks for the next task. */
  endTask(): void {
    this.#giveBack(0);
    this.#large.endTask();
  }

  release(constants: Tensor[]): void {
    for (const { block } of constants) {
      if (!this.#absent.has(block)) this.#free(block);
      this.#absent.add(block);
    }
    this.emptyPools();
  }

  pooled(): number[] {
    return [this.#small, this.staging, this.#large].flatMap((pool) => pool.sizes());
  }

  emptyPools(): void {
    this.#small.clear();
    this.#large.clear();
    this.staging.clear();
  }

  #blockOf(bytes: number): Block {
    if (bytes > this.limit) throw tooLarge(bytes, this.limit);
    return { id: this.#blocks++, bytes };
  }

  #create(block: Block, usage: Usage): void {
    if (this.bytes + block.bytes > this.ceiling) throw outOfMemory();
    this.#backing?.create(block, usage);
    this.allocations++;
    this.bytes += block.bytes;
    this.peakBytes = Math.max(this.peakBytes, this.bytes);
  }

  #free(block: Block): void {
    this.bytes -= block.bytes;
    this.#backing?.destroy(block);
  }

  /** Returns the temporaries from the `first` on to their pools, but for those that `result` holds. */
  #giveBack(first: number, result?: unknown): void {
    const blocks = this.#temporaries;
    let kept = first;
    for (let i = first; i < blocks.length; i++) {
      const block = blocks[i] as Block;
      if (holds(result, block)) blocks[kept++] = block;
      else (block.bytes > LARGE_BYTES ? this.#large : this.#small).give(block);
    }
    while (blocks.length > kept) blocks.pop();
  }

  #allocatorOf(usage: Usage): Allocator {
    return {
      limit: this.limit,
      declare: (bytes) => this.#blockOf(bytes),
      create: (block) => this.#create(block, usage),
      free: (block) => this.#free(block),
    };
  }
}
