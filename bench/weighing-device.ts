/** A counting device that also notes how much arithmetic each kernel is given. */
import { CountingDevice } from "../src/engine/device/counting.ts";
import type { Tensor } from "../src/engine/device/device.ts";
import type { Kernel } from "../src/wgsl/kernel.ts";

export interface Dispatch {
  kernel: Kernel;
  params: Record<string, number>;
  groups: number;
  /** Those that it must do, without the padding of its tiles. Only heavy kernels say. */
  multiplyAdds: number;
}

export class WeighingDevice extends CountingDevice {
  readonly dispatched: Dispatch[] = [];

  override dispatch(
    kernel: Kernel,
    tensors: Record<string, Tensor | undefined>,
    params: Dispatch["params"] = {},
    groups = 0,
    multiplyAdds = 0,
  ): void {
    super.dispatch(kernel, tensors);
    this.dispatched.push({ kernel, params, groups, multiplyAdds });
  }
}

export const multiplyAddsOf = (dispatches: Dispatch[]): number =>
  dispatches.reduce((sum, { multiplyAdds }) => sum + multiplyAdds, 0);

/** The first of those with the most to do. */
export const heaviestOf = (dispatches: Dispatch[]): Dispatch | undefined =>
  dispatches.toSorted((a, b) => b.multiplyAdds - a.multiplyAdds)[0];
