/** Every block is made here, so that all devices count them alike and reuse the temporary ones alike. */
import { type Block, Tensor } from "./device.ts";
import { tooLarge } from "./errors.ts";
import { Pool } from "./pool.ts";

/** Staging blocks come in sets of this many, so that a run's allocations don't depend on how its reads overlap. */
export const READS_IN_FLIGHT = 4;
/** A task that leaves more than this idle empties the pools. */
const MAX_IDLE_BYTES = 256 * 2 ** 20;

/** For tensors, for reading them back, or for kernels' parameters. */
export type Usage = "storage" | "staging" | "uniform";

/** What gives blocks their bytes. */
export interface Backing {
  create(block: Block, usage: Usage): void;
  destroy(block: Block): void;
}

export class Memory {
  bytes = 0;
  peakBytes = 0;
  allocations = 0;
  /** The bytes that one block may have. */
  readonly limit: number;
  readonly staging: Pool;
  readonly #storage: Pool;
  readonly #backing?: Backing;
  /** Constants that have no bytes at present. */
  readonly #absent = new WeakSet<Block>();
  #blocks = 0;
  #scope: Block[] = [];

  /** Without a backing, it only keeps count. */
  constructor(limit: number, backing?: Backing) {
    this.limit = limit;
    this.#backing = backing;
    this.#storage = this.#poolOf("storage");
    this.staging = this.#poolOf("staging", READS_IN_FLIGHT);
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
    for (const { block } of constants) if (this.#absent.delete(block)) this.#create(block, "storage");
  }

  /** It lasts until its scope ends, or else its task. */
  temporary(bytes: number): Block {
    const block = this.#storage.take(bytes);
    this.#scope.push(block);
    return block;
  }

  scope<T>(compute: () => T): T {
    const outer = this.#scope;
    const inner: Block[] = [];
    let result: T | undefined;
    this.#scope = inner;
    try {
      result = compute();
      return result;
    } finally {
      this.#scope = outer;
      const kept: unknown[] = Array.isArray(result) ? result : [result];
      for (const block of inner) {
        if (kept.some((own) => own instanceof Tensor && own.block === block)) outer.push(block);
        else this.#storage.give(block);
      }
    }
  }

  endTask(): void {
    for (const block of this.#scope.splice(0)) this.#storage.give(block);
    if (this.#storage.idleBytes + this.staging.idleBytes > MAX_IDLE_BYTES) this.emptyPools();
  }

  release(constants: Tensor[]): void {
    for (const { block } of constants) {
      if (!this.#absent.has(block)) this.#free(block);
      this.#absent.add(block);
    }
    this.emptyPools();
  }

  emptyPools(): void {
    this.#storage.clear();
    this.staging.clear();
  }

  #blockOf(bytes: number): Block {
    if (bytes > this.limit) throw tooLarge(bytes, this.limit);
    return { id: this.#blocks++, bytes };
  }

  #create(block: Block, usage: Usage): void {
    this.#backing?.create(block, usage);
    this.allocations++;
    this.bytes += block.bytes;
    this.peakBytes = Math.max(this.peakBytes, this.bytes);
  }

  #free(block: Block): void {
    this.bytes -= block.bytes;
    this.#backing?.destroy(block);
  }

  #poolOf(usage: Usage, batch?: number): Pool {
    const allocate = (bytes: number): Block => this.allocate(bytes, usage);
    const free = (block: Block): void => this.#free(block);
    return new Pool({ limit: this.limit, allocate, free }, batch);
  }
}
