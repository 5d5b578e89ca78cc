/** The tensor runtime: one device, on which tasks run in turn and scopes manage memory. */
import { messageOf, SmaltiError } from "../../contract/errors.ts";
import type { DeviceInfo, Stats } from "../../contract/types.ts";
import type { Kernel } from "../../wgsl/kernel.ts";
import { WORKGROUP_TILES, type WorkgroupTile } from "../../wgsl/matmul-loops.ts";
import { product, Tensor } from "../device/device.ts";
import { type Block, Memory, Pool } from "../device/memory.ts";
import { type DeviceOptions, openDevice } from "./adapter.ts";
import { Faults, notFinite, refusal } from "./faults.ts";
import { prodded } from "./firefox.ts";
import { Pipelines } from "./pipelines.ts";
import { Recorder } from "./recorder.ts";
import { Throttle } from "./throttle.ts";

/** Staging buffers come in sets of this many, so that a run's allocations don't depend on how its reads overlap. */
export const READS_IN_FLIGHT = 4;
/** A task that leaves more than this idle empties the pools. */
const MAX_IDLE_BYTES = 256 * 2 ** 20;

const storageUsage = (): number => GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC | GPUBufferUsage.COPY_DST;

export class Gpu {
  readonly device: GPUDevice;
  /** Says which kernels to use. The self-test may change that. */
  info: DeviceInfo;
  /** The hardware profile's tiles, by the size of the product. Tuning may change them. */
  tiles: Record<"small" | "large", WorkgroupTile> = { small: WORKGROUP_TILES[0], large: WORKGROUP_TILES[0] };
  readonly throttle = new Throttle(() => this.idle());
  readonly pipelines: Pipelines;
  readonly #faults: Faults;
  readonly #memory: Memory;
  readonly #storage: Pool;
  readonly #staging: Pool;
  readonly #recorder: Recorder;
  /** Kernels set this when they meet NaN or infinity. Each task clears it, and each read looks at it. */
  readonly #alarm: Tensor;
  readonly #reads = new Set<Promise<unknown>>();
  #scope: Block[] = [];
  #turn: Promise<unknown> = Promise.resolve();
  #previousWork: Promise<unknown> = Promise.resolve();
  #readbacks = 0;

  static async open(options: DeviceOptions = {}): Promise<Gpu> {
    return new Gpu(...(await openDevice(options)));
  }

  constructor(device: GPUDevice, info: DeviceInfo) {
    this.device = device;
    this.info = info;
    this.#faults = new Faults(device);
    this.#memory = new Memory(device, this.#faults);
    this.#storage = new Pool(this.#memory, storageUsage());
    this.#staging = new Pool(this.#memory, GPUBufferUsage.MAP_READ | GPUBufferUsage.COPY_DST, READS_IN_FLIGHT);
    this.pipelines = new Pipelines(device);
    this.#recorder = new Recorder(device, this.#faults, this.#memory, this.pipelines, this.throttle);
    this.#alarm = this.constant(4, [1]);
  }

  /** Resolves if the device is ever lost. */
  get loss(): Promise<SmaltiError> {
    return this.#faults.loss;
  }

  get subgroupSize(): number {
    return this.device.adapterInfo?.subgroupMinSize ?? 4;
  }

  stats(): Stats {
    const { bytes: allocatedBytes, allocations } = this.#memory;
    const { dispatches, submits } = this.#recorder;
    const { compilations } = this.pipelines;
    return { allocatedBytes, dispatches, submits, readbacks: this.#readbacks, allocations, compilations };
  }

  /** Gives `task` the GPU, after all earlier tasks. Frees its tensors, and rejects if the GPU reported an error. */
  run<T>(task: () => T | Promise<T>, signal?: AbortSignal): Promise<T> {
    const result = this.#turn.then(() => {
      signal?.throwIfAborted();
      this.#recorder.signal = signal;
      return this.#runNow(task);
    });
    this.#turn = result.catch(() => {});
    return result;
  }

  /** Frees every tensor that `compute` makes, except the one or the list that it returns. */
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

  /** A tensor of unspecified contents. */
  empty(shape: readonly number[]): Tensor {
    const block = this.#storage.take(4 * product(shape));
    this.#scope.push(block);
    return new Tensor(this, block, shape);
  }

  /** `data` must stay unchanged until the task's next `read` or `pace`. */
  upload(data: ArrayBufferView<ArrayBuffer>, shape: readonly number[]): Tensor {
    const tensor = this.empty(shape);
    this.#recorder.record({ kind: "write", to: tensor.block, data });
    return tensor;
  }

  /** The bytes that one tensor may have. */
  get limit(): number {
    return this.#memory.limit;
  }

  /** A tensor that outlives all scopes, until it is given to `release`. Given a number of bytes, it holds zeros. */
  constant(data: ArrayBufferView<ArrayBuffer> | number, shape: readonly number[]): Tensor {
    const bytes = typeof data === "number" ? data : data.byteLength;
    const tensor = new Tensor(this, this.#memory.create(16 * Math.ceil(bytes / 16), storageUsage()), shape);
    if (typeof data !== "number") this.fill(tensor, 0, data);
    return tensor;
  }

  /** Writes to a constant at once, from this byte on. */
  fill({ block }: Tensor, offset: number, data: ArrayBufferView<ArrayBuffer>): void {
    this.#faults.watch(() => this.device.queue.writeBuffer(block.buffer, offset, data));
  }

  /** Frees constants, and with them the pooled buffers that their model grew. */
  release(constants: Tensor[]): void {
    for (const { block } of constants) this.#memory.destroy(block);
    this.#emptyPools();
  }

  /** `work` counts a heavy kernel's multiplications, by which submissions are kept short. */
  dispatch<Buffer extends string, Param extends string>(
    kernel: Kernel<Buffer, Param>,
    tensors: Record<NoInfer<Buffer>, Tensor>,
    params: Record<NoInfer<Param>, number>,
    groups: number,
    work = 0,
  ): void {
    const blocks = (Object.keys(kernel.buffers) as Buffer[]).map((name) => tensors[name].block);
    if (kernel.watchful) blocks.push(this.#alarm.block);
    this.#recorder.record({ kind: "dispatch", kernel, blocks, params, groups, work });
  }

  /** The tensors' bytes as of now, in one readback. The tensors may be freed as soon as this returns. */
  read<const T extends Tensor[]>(...tensors: T): Promise<{ [I in keyof T]: ArrayBuffer }> {
    const all = [this.#alarm, ...tensors];
    const staging = this.#staging.take(4 * all.reduce((sum, { size }) => sum + size, 0));
    let end = 0;
    const ranges = all.map(({ block, size }) => {
      const offset = end;
      end += 4 * size;
      this.#recorder.record({ kind: "copy", from: block, to: staging, offset, bytes: 4 * size });
      return [offset, end] as const;
    });
    this.#readbacks++;
    const read = this.#map(staging, ranges).finally(() => this.#reads.delete(read));
    this.#reads.add(read);
    return read as Promise<{ [I in keyof T]: ArrayBuffer }>;
  }

  /**
   * Submits what was recorded, and waits for what the previous call submitted. A loop that paces itself keeps the
   * GPU one step ahead: never idle, and never so far behind that a cancellation goes unheard.
   */
  async pace(): Promise<void> {
    await this.#recorder.flush();
    const previous = this.#previousWork;
    this.#previousWork = this.idle();
    await previous;
  }

  /** Resolves once the GPU has done all that was submitted. */
  idle(): Promise<unknown> {
    return prodded(this.device, this.device.queue.onSubmittedWorkDone()).catch(() => {});
  }

  destroy(): void {
    this.device.destroy();
  }

  async #map(staging: Block, ranges: (readonly [number, number])[]): Promise<ArrayBuffer[]> {
    try {
      await this.#recorder.flush();
      await prodded(this.device, staging.buffer.mapAsync(GPUMapMode.READ));
      const mapped = staging.buffer.getMappedRange();
      if (new Uint32Array(mapped, 0, 1)[0]) throw notFinite();
      return ranges.slice(1).map((range) => mapped.slice(...range));
    } catch (error) {
      if (error instanceof SmaltiError || this.#recorder.signal?.aborted) throw error;
      // A mapping hears of a lost device a moment before the device itself does.
      await Promise.race([this.loss, new Promise((resolve) => setTimeout(resolve, 200))]);
      throw refusal(messageOf(error));
    } finally {
      staging.buffer.unmap();
      this.#staging.give(staging);
      await this.#faults.check(); // A reported fault is the cause, and makes whatever was read worthless.
    }
  }

  async #runNow<T>(task: () => T | Promise<T>): Promise<T> {
    let sound = true;
    try {
      this.device.queue.writeBuffer(this.#alarm.block.buffer, 0, new Uint32Array(1));
      const result = await task();
      await this.#recorder.flush();
      await this.#faults.check();
      return result;
    } finally {
      await Promise.allSettled(this.#reads);
      await this.#recorder.reset();
      await this.#faults.check().catch(() => (sound = false));
      this.#faults.reset();
      for (const block of this.#scope.splice(0)) this.#storage.give(block);
      // After a fault, the pools may hold buffers that were never really allocated.
      if (!sound || this.#storage.idleBytes + this.#staging.idleBytes > MAX_IDLE_BYTES) this.#emptyPools();
    }
  }

  #emptyPools(): void {
    this.#storage.clear();
    this.#staging.clear();
    this.pipelines.forgetBindGroups();
  }
}
