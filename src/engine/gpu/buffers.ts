/** The WebGPU buffer behind each block. */
import type { Block } from "../device/device.ts";
import type { Backing, Usage } from "../device/memory.ts";
import type { Faults } from "./faults.ts";

function flagsOf(usage: Usage): GPUBufferUsageFlags {
  const { STORAGE, UNIFORM, MAP_READ, COPY_SRC, COPY_DST } = GPUBufferUsage;
  return COPY_DST | { storage: STORAGE | COPY_SRC, staging: MAP_READ, uniform: UNIFORM }[usage];
}

export class Buffers implements Backing {
  readonly #device: GPUDevice;
  readonly #faults: Faults;
  readonly #onDestroy: () => void;
  readonly #buffers = new WeakMap<Block, GPUBuffer>();

  constructor(device: GPUDevice, faults: Faults, onDestroy: () => void) {
    this.#device = device;
    this.#faults = faults;
    this.#onDestroy = onDestroy;
  }

  create(block: Block, usage: Usage): void {
    const buffer = this.#faults.watch(() => this.#device.createBuffer({ size: block.bytes, usage: flagsOf(usage) }));
    this.#buffers.set(block, buffer);
  }

  destroy(block: Block): void {
    this.of(block).destroy();
    this.#onDestroy();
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
