/** The WebGPU buffer behind each block. */
import type { Block } from "../device/device.ts";
import type { Backing, Usage } from "../device/memory.ts";
import type { Faults } from "./faults.ts";

function flagsOf(usage: Usage): GPUBufferUsageFlags {
  const { STORAGE, UNIFORM, MAP_READ, COPY_SRC, COPY_DST } = GPUBufferUsage;
  return COPY_DST | { storage: STORAGE | COPY_SRC, staging: MAP_READ, uniform: UNIFORM | COPY_SRC }[usage];
}

export class Buffers implements Backing {
  readonly #device: GPUDevice;
  readonly #faults: Faults;
  readonly #buffers = new WeakMap<Block, GPUBuffer>();
  /** Whether a buffer has been written or destroyed since the last `settle`. */
  #stale = false;

  constructor(device: GPUDevice, faults: Faults) {
    this.#device = device;
    this.#faults = faults;
  }

  create(block: Block, usage: Usage): void {
    const buffer = this.#faults.watch(() => this.#device.createBuffer({ size: block.bytes, usage: flagsOf(usage) }));
    this.#buffers.set(block, buffer);
  }

  destroy(block: Block): void {
    this.of(block).destroy();
    this.#stale = true;
  }

  /** Writes to a block at once, from this byte on. */
  write(block: Block, offset: number, data: ArrayBufferView<ArrayBuffer>): void {
    this.#faults.watch(() => this.#device.queue.writeBuffer(this.of(block), offset, data));
    this.#stale = true;
  }

  /** Chromium keeps destroyed buffers, and its own copies of what was written, until something is submitted. */
  settle(): void {
    if (this.#stale) this.#device.queue.submit([]);
    this.#stale = false;
  }

  /** A pooled block may be larger than a binding, though the tensor in it is not. */
  bindingOf(block: Block): GPUBufferBinding {
    const { of = block, offset = 0 } = block.range ?? {};
    const size = Math.min(block.bytes, this.#device.limits.maxStorageBufferBindingSize);
    return { buffer: this.of(of), offset, size: size - (size % 4) };
  }

  of(block: Block): GPUBuffer {
    const buffer = this.#buffers.get(block);
    if (!buffer) throw new Error("A tensor was used on another device than its own.");
    return buffer;
  }
}
