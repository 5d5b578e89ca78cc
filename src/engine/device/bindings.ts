import type { Kernel } from "../../wgsl/kernel.ts";
import type { Tensor } from "./device.ts";
import { tooLarge } from "./errors.ts";

/** The tensors that a kernel binds, in order. Each must be there, and within the limit. */
export function boundTensors(kernel: Kernel, tensors: Record<string, Tensor | undefined>, limit: number): Tensor[] {
  return kernel.bound.map((name) => {
    const tensor = tensors[name];
    if (!tensor) throw new Error(`The kernel "${kernel.name}" was given no "${name}".`);
    if (tensor.block.bytes > limit && tensor.bytes > limit) throw tooLarge(tensor.bytes, limit);
    return tensor;
  });
}
