/** Compiles each kernel once, in the background. */
import { messageOf } from "../../contract/errors.ts";
import { isWritable, type Kernel, source, storageOf } from "../../wgsl/kernel.ts";
import { refusal } from "./faults.ts";

/** Each dispatch gets a slot of this size in the uniform buffer: the default offset alignment. */
export const PARAMS_BYTES = 256;

export class Pipelines {
  compilations = 0;
  readonly #device: GPUDevice;
  readonly #compiled = new Map<Kernel, Promise<GPUComputePipeline>>();

  constructor(device: GPUDevice) {
    this.#device = device;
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
