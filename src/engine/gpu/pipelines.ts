/** Compiles each kernel once, in the background, and keeps its bind groups. */
import { messageOf } from "../../contract/errors.ts";
import { isWritable, type Kernel, source, storageOf } from "../../wgsl/kernel.ts";
import type { Block } from "../device/device.ts";
import type { Buffers } from "./buffers.ts";
import { refusal } from "./faults.ts";

/** Each dispatch gets a slot of this size in the uniform buffer: the default offset alignment. */
export const PARAMS_BYTES = 256;
const MAX_BIND_GROUPS = 4096;

export class Pipelines {
  compilations = 0;
  readonly #device: GPUDevice;
  readonly #buffers: Buffers;
  readonly #compiled = new Map<Kernel, Promise<GPUComputePipeline>>();
  readonly #bindGroups = new Map<GPUComputePipeline, Map<string, GPUBindGroup>>();

  constructor(device: GPUDevice, buffers: Buffers) {
    this.#device = device;
    this.#buffers = buffers;
  }

  /** Those that have been asked for. */
  get kernels(): Kernel[] {
    return [...this.#compiled.keys()];
  }

  get(kernel: Kernel): Promise<GPUComputePipeline> {
    let pipeline = this.#compiled.get(kernel);
    if (!pipeline) {
      pipeline = this.#compile(kernel);
      pipeline.catch(() => this.#compiled.delete(kernel));
      this.#compiled.set(kernel, pipeline);
    }
    return pipeline;
  }

  bindGroup(pipeline: GPUComputePipeline, params: Block, blocks: Block[]): GPUBindGroup {
    const groups = this.#bindGroups.get(pipeline) ?? new Map<string, GPUBindGroup>();
    this.#bindGroups.set(pipeline, groups);
    const key = blocks.map(({ id }) => id).join();
    let group = groups.get(key);
    if (!group) {
      const resources = [
        { buffer: this.#buffers.of(params), size: PARAMS_BYTES },
        ...blocks.map((block) => this.#buffers.bindingOf(block)),
      ];
      const entries = resources.map((resource, binding) => ({ binding, resource }));
      group = this.#device.createBindGroup({ layout: pipeline.getBindGroupLayout(0), entries });
      if (groups.size >= MAX_BIND_GROUPS) groups.clear();
      groups.set(key, group);
    }
    return group;
  }

  forgetBindGroups(): void {
    this.#bindGroups.clear();
  }

  async #compile(kernel: Kernel): Promise<GPUComputePipeline> {
    this.compilations++;
    const device = this.#device;
    const buffers: GPUBufferBindingLayout[] = [
      { type: "uniform", hasDynamicOffset: true },
      ...storageOf(kernel).map(
        ([, element]) => ({ type: isWritable(element) ? "storage" : "read-only-storage" }) as const,
      ),
    ];
    const entries = buffers.map((buffer, binding) => ({ binding, buffer, visibility: GPUShaderStage.COMPUTE }));
    // The pipeline's promise reports any error. This scope keeps it from whichever task is running meanwhile.
    device.pushErrorScope("validation");
    const pipeline = device.createComputePipelineAsync({
      label: kernel.name,
      layout: device.createPipelineLayout({ bindGroupLayouts: [device.createBindGroupLayout({ entries })] }),
      compute: { module: device.createShaderModule({ label: kernel.name, code: source(kernel) }) },
    });
    const invalid = device.popErrorScope().catch(() => null);
    return pipeline.catch(async (error: unknown) =>
      Promise.reject(refusal((await invalid)?.message ?? messageOf(error))),
    );
  }
}
