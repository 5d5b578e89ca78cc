/** The engine's `Gpu` over a WebGPU device whose calls do nothing, so that what is left is the engine's own time. */
import { BASELINE } from "../../src/engine/device/counting.ts";
import { Gpu } from "../../src/engine/gpu/gpu.ts";

const nothing = (): void => {};
const done = async (): Promise<void> => {};

const pass = { setPipeline: nothing, setBindGroup: nothing, dispatchWorkgroups: nothing, end: nothing };
const encoder = { beginComputePass: () => pass, copyBufferToBuffer: nothing, finish: nothing };

const createBuffer = ({ size }: GPUBufferDescriptor) => ({
  destroy: nothing,
  mapAsync: done,
  getMappedRange: () => new ArrayBuffer(size),
  unmap: nothing,
});

export function nullGpu(): Gpu {
  Object.assign(globalThis, { GPUBufferUsage: {}, GPUShaderStage: {}, GPUMapMode: {} });
  const device = {
    limits: { maxStorageBufferBindingSize: BASELINE.limit, maxBufferSize: BASELINE.bufferLimit },
    features: new Set(),
    lost: new Promise(nothing),
    queue: { submit: nothing, writeBuffer: nothing, onSubmittedWorkDone: done },
    createBuffer,
    createCommandEncoder: () => encoder,
    createBindGroup: () => ({}),
    createComputePipelineAsync: async () => ({ getBindGroupLayout: nothing }),
    createBindGroupLayout: nothing,
    createPipelineLayout: nothing,
    createShaderModule: nothing,
    pushErrorScope: nothing,
    popErrorScope: done,
    destroy: nothing,
  };
  return new Gpu(device as unknown as GPUDevice, BASELINE.info);
}
