/** Keeps each bind group for as long as all of its buffers live. A repeated run takes the same blocks, and makes none. */
import type { Block } from "../device/device.ts";
import type { Buffers } from "./buffers.ts";
import { PARAMS_BYTES } from "./pipelines.ts";

/** Runs of many different sizes combine the pooled blocks in ever new ways. Past this many, the cache starts afresh. */
const MOST = 2 ** 16;

/** A tree whose levels are a pipeline and then its buffers. A destroyed buffer's branches are garbage. */
interface Branch {
  next?: WeakMap<object, Branch>;
  group?: GPUBindGroup;
}

function step(from: Branch, key: object): Branch {
  from.next ??= new WeakMap();
  let branch = from.next.get(key);
  if (!branch) {
    branch = {};
    from.next.set(key, branch);
  }
  return branch;
}

export class BindGroups {
  readonly #device: GPUDevice;
  readonly #buffers: Buffers;
  readonly #params: Block;
  #root: Branch = {};
  #made = 0;

  constructor(device: GPUDevice, buffers: Buffers, params: Block) {
    this.#device = device;
    this.#buffers = buffers;
    this.#params = params;
  }

  of(pipeline: GPUComputePipeline, blocks: Block[]): GPUBindGroup {
    let branch = step(this.#root, pipeline);
    for (const block of blocks) {
      // By its buffer, since a constant that is released and restored is the same block.
      branch = step(branch, this.#buffers.of(block.range?.of ?? block));
      if (block.range) branch = step(branch, block);
    }
    branch.group ??= this.#create(pipeline, blocks);
    return branch.group;
  }

  #create(pipeline: GPUComputePipeline, blocks: Block[]): GPUBindGroup {
    if (++this.#made % MOST === 0) this.#root = {};
    const resources = [
      { buffer: this.#buffers.of(this.#params), size: PARAMS_BYTES },
      ...blocks.map((block) => this.#buffers.bindingOf(block)),
    ];
    const entries = resources.map((resource, binding) => ({ binding, resource }));
    return this.#device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries });
  }
}
