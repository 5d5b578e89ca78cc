/**
 * Records commands at once and submits them later, in order. Model code therefore stays synchronous while its
 * pipelines compile side by side.
 */
import { GROUPS_PER_ROW, type Kernel } from "../../wgsl/kernel.ts";
import type { Faults } from "./faults.ts";
import type { Block, Memory } from "./memory.ts";
import { PARAMS_BYTES, type Pipelines } from "./pipelines.ts";

interface Dispatch {
  kind: "dispatch";
  kernel: Kernel;
  blocks: Block[];
  params: Record<string, number>;
  groups: number;
  /** The number of its first workgroup, if it is a slice of a larger one. */
  first?: number;
  /** Multiplications, if they are many. */
  work: number;
}

export type Command =
  | Dispatch
  | { kind: "write"; to: Block; data: ArrayBufferView<ArrayBuffer> }
  | { kind: "copy"; from: Block; to: Block; offset: number; bytes: number };

const COMMANDS_PER_SUBMIT = 128;
/** A system resets its GPU when one submission runs for about two seconds. A GPU of 50 GFLOP/s takes 0.17 s for these. */
export const WORK_PER_SUBMIT = 2 ** 32;

/** As few runs of its workgroups as each fit into a submission. */
function slicesOf(dispatch: Dispatch): Dispatch[] {
  const { groups, work } = dispatch;
  const most = Math.max(1, Math.floor((groups * WORK_PER_SUBMIT) / work));
  return Array.from({ length: Math.ceil(groups / most) }, (_, i) => {
    const own = Math.min(most, groups - i * most);
    return { ...dispatch, first: i * most, groups: own, work: (work * own) / groups };
  });
}

export class Recorder {
  dispatches = 0;
  submits = 0;
  readonly #device: GPUDevice;
  readonly #faults: Faults;
  readonly #pipelines: Pipelines;
  readonly #params: Block;
  readonly #staged = new DataView(new ArrayBuffer(COMMANDS_PER_SUBMIT * PARAMS_BYTES));
  #commands: Command[] = [];
  #submitted: Promise<void> = Promise.resolve();

  constructor(device: GPUDevice, faults: Faults, memory: Memory, pipelines: Pipelines) {
    this.#device = device;
    this.#faults = faults;
    this.#pipelines = pipelines;
    this.#params = memory.create(this.#staged.byteLength, GPUBufferUsage.UNIFORM | GPUBufferUsage.COPY_DST);
  }

  record(command: Command): void {
    if (command.kind === "dispatch" && command.work > WORK_PER_SUBMIT) this.#commands.push(...slicesOf(command));
    else this.#commands.push(command);
  }

  /** Resolves once everything recorded so far is on the GPU's queue. */
  flush(): Promise<void> {
    const commands = this.#commands.splice(0);
    if (commands.length === 0) return this.#submitted; // Even empty error scopes cost a round trip to the GPU.
    const compiled = commands.map((command) =>
      command.kind === "dispatch" ? this.#pipelines.get(command.kernel) : undefined,
    );
    this.#submitted = Promise.all([Promise.all(compiled), this.#submitted]).then(([pipelines]) =>
      this.#faults.watch(() => this.#submitAll(commands, pipelines)),
    );
    return this.#submitted;
  }

  /** Drops what was recorded and not flushed, and forgets a failed flush. */
  async reset(): Promise<void> {
    this.#commands = [];
    await this.#submitted.catch(() => {});
    this.#submitted = Promise.resolve();
  }

  #submitAll(commands: Command[], pipelines: (GPUComputePipeline | undefined)[]): void {
    let [start, work] = [0, 0];
    const submitUpTo = (end: number): void => {
      if (end > start) this.#submit(commands.slice(start, end), pipelines.slice(start, end));
      [start, work] = [end, 0];
    };
    commands.forEach((command, i) => {
      const own = command.kind === "dispatch" ? command.work : 0;
      if (command.kind === "write") {
        // A write overtakes work that is not yet submitted, which may still be using the same pooled buffer.
        submitUpTo(i);
        this.#device.queue.writeBuffer(command.to.buffer, 0, command.data);
        start = i + 1;
      } else if (i - start === COMMANDS_PER_SUBMIT || work + own > WORK_PER_SUBMIT) submitUpTo(i);
      work += own;
    });
    submitUpTo(commands.length);
  }

  #submit(commands: Command[], pipelines: (GPUComputePipeline | undefined)[]): void {
    const encoder = this.#device.createCommandEncoder();
    let pass: GPUComputePassEncoder | undefined;
    for (const [slot, command] of commands.entries()) {
      const pipeline = pipelines[slot];
      if (command.kind === "copy") {
        pass?.end();
        pass = undefined;
        encoder.copyBufferToBuffer(command.from.buffer, 0, command.to.buffer, command.offset, command.bytes);
      } else if (command.kind === "dispatch" && pipeline) {
        this.#stageParams(command, slot * PARAMS_BYTES);
        pass ??= encoder.beginComputePass();
        pass.setPipeline(pipeline);
        pass.setBindGroup(0, this.#pipelines.bindGroup(pipeline, this.#params, command.blocks), [slot * PARAMS_BYTES]);
        pass.dispatchWorkgroups(Math.min(command.groups, GROUPS_PER_ROW), Math.ceil(command.groups / GROUPS_PER_ROW));
        this.dispatches++;
      }
    }
    pass?.end();
    this.#device.queue.writeBuffer(this.#params.buffer, 0, this.#staged.buffer, 0, commands.length * PARAMS_BYTES);
    this.#device.queue.submit([encoder.finish()]);
    this.submits++;
  }

  #stageParams({ kernel, params, groups, first = 0 }: Dispatch, offset: number): void {
    this.#staged.setUint32(offset, first, true);
    this.#staged.setUint32(offset + 4, first + groups, true);
    Object.entries(kernel.params).forEach(([name, type], i) => {
      this.#staged[type === "f32" ? "setFloat32" : "setUint32"](offset + 4 * (i + 2), params[name] ?? 0, true);
    });
  }
}
