/** Every GPU buffer is made here, so that all of them are counted and the temporary ones reused. */
import { SmaltiError } from "../../contract/errors.ts";
import type { Faults } from "../gpu/faults.ts";

export interface Block {
  readonly id: number;
  readonly buffer: GPUBuffer;
}

export class Memory {
  bytes = 0;
  allocations = 0;
  readonly #device: GPUDevice;
  readonly #faults: Faults;

  constructor(device: GPUDevice, faults: Faults) {
    this.#device = device;
    this.#faults = faults;
  }

  get limit(): number {
    return Math.min(this.#device.limits.maxStorageBufferBindingSize, this.#device.limits.maxBufferSize);
  }

  create(size: number, usage: GPUBufferUsageFlags): Block {
    if (size > this.limit) {
      const sizes = `${Math.ceil(size / 2 ** 20)} MiB in one buffer, and this GPU allows ${Math.floor(this.limit / 2 ** 20)}`;
      throw new SmaltiError("LIMIT_EXCEEDED", `The work needs ${sizes}. Ask for fewer or smaller pictures.`);
    }
    const buffer = this.#faults.watch(() => this.#device.createBuffer({ size, usage }));
    this.bytes += size;
    return { id: this.allocations++, buffer };
  }

  destroy({ buffer }: Block): void {
    this.bytes -= buffer.size;
    buffer.destroy();
  }
}

/** Free buffers of one usage, in size classes a power of two apart. */
export class Pool {
  readonly #free = new Map<number, Block[]>();
  readonly #memory: Memory;
  readonly #usage: GPUBufferUsageFlags;
  readonly #batch: number;

  /** An empty size class grows by `batch` buffers. */
  constructor(memory: Memory, usage: GPUBufferUsageFlags, batch = 1) {
    this.#memory = memory;
    this.#usage = usage;
    this.#batch = batch;
  }

  get idleBytes(): number {
    return [...this.#free].reduce((sum, [size, blocks]) => sum + size * blocks.length, 0);
  }

  take(bytes: number): Block {
    const rounded = 2 ** Math.ceil(Math.log2(Math.max(bytes, 256)));
    const size = Math.max(bytes, Math.min(rounded, this.#memory.limit));
    const block = this.#free.get(size)?.pop();
    if (block) return block;
    for (let spare = 1; spare < this.#batch; spare++) this.give(this.#memory.create(size, this.#usage));
    return this.#memory.create(size, this.#usage);
  }

  give(block: Block): void {
    const blocks = [...(this.#free.get(block.buffer.size) ?? []), block];
    // Oldest out first: a repeated run then gets the same buffers, and with them the same bind groups.
    this.#free.set(
      block.buffer.size,
      blocks.sort((a, b) => b.id - a.id),
    );
  }

  clear(): void {
    for (const block of [...this.#free.values()].flat()) this.#memory.destroy(block);
    this.#free.clear();
  }
}
