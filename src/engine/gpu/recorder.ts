/**
 * Records commands at once and submits them later, in order. Model code therefore stays synchronous while its
 * pipelines compile side by side.
 */
import { GROUPS_PER_ROW, type Kernel } from "../../wgsl/kernel.ts";
import type { Block } from "../device/device.ts";
import type { Memory } from "../device/memory.ts";
import type { Buffers } from "./buffers.ts";
import type { Faults } from "./faults.ts";
import { PARAMS_BYTES, type Pipelines } from "./pipelines.ts";
import type { Throttle } from "./throttle.ts";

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

type Compiled = Map<Kernel, GPUComputePipeline>;

/** As many of its first workgroups as fit the budget, and any that are left. */
function cut(dispatch: Dispatch, budget: number): [Dispatch, Dispatch?] {
  const { groups, work, first = 0 } = dispatch;
  const most = Math.max(1, Math.floor((groups * budget) / work));
  const run = (from: number, count: number): Dispatch => ({
    ...dispatch,
    first: first + from,
    groups: count,
    work: (work * count) / groups,
  });
  return most < groups ? [run(0, most), run(most, groups - most)] : [dispatch];
}

const workOf = (command: Command): number => (command.kind === "dispatch" ? command.work : 0);

export class Recorder {
  /** Once it is aborted, nothing more is submitted. */
  signal?: AbortSignal;
  dispatches = 0;
  submits = 0;
  readonly #device: GPUDevice;
  readonly #faults: Faults;
  readonly #memory: Memory;
  readonly #buffers: Buffers;
  readonly #pipelines: Pipelines;
  readonly #throttle: Throttle;
  readonly #params: Block;
  readonly #staged = new DataView(new ArrayBuffer(COMMANDS_PER_SUBMIT * PARAMS_BYTES));
  #commands: Command[] = [];
  #submitted: Promise<void> = Promise.resolve();

  constructor(
    device: GPUDevice,
    faults: Faults,
    memory: Memory,
    buffers: Buffers,
    pipelines: Pipelines,
    throttle: Throttle,
  ) {
    this.#throttle = throttle;
    this.#device = device;
    this.#faults = faults;
    this.#memory = memory;
    this.#buffers = buffers;
    this.#pipelines = pipelines;
    this.#params = memory.allocate(this.#staged.byteLength, "uniform");
  }

  record(command: Command): void {
    this.#commands.push(command);
  }

  /** Resolves once everything recorded so far is on the GPU's queue. */
  flush(): Promise<void> {
    const commands = this.#commands.splice(0);
    if (commands.length === 0) return this.#submitted; // Even empty error scopes cost a round trip to the GPU.
    const kernels = new Set(commands.flatMap((command) => (command.kind === "dispatch" ? [command.kernel] : [])));
    const compiled = Promise.all(
      [...kernels].map(async (kernel) => [kernel, await this.#pipelines.get(kernel)] as const),
    );
    const freeOutgrown = this.#memory.commit();
    this.#submitted = Promise.all([compiled, this.#submitted])
      .then(([pipelines]) => this.#submitAll(commands, new Map(pipelines)))
      .finally(freeOutgrown);
    return this.#submitted;
  }

  /** Drops what was recorded and not flushed, and forgets a failed flush. */
  async reset(): Promise<void> {
    this.#commands = [];
    await this.#submitted.catch(() => {});
    this.#submitted = Promise.resolve();
    this.#throttle.rest();
  }

  async #submitAll(commands: Command[], pipelines: Compiled): Promise<void> {
    const waiting = commands.toReversed();
    while (waiting.length) {
      await this.#throttle.ready();
      this.signal?.throwIfAborted();
      this.#faults.watch(() => {
        const next = this.#takeSubmission(waiting);
        if (next.length) this.#submit(next, pipelines);
        this.#throttle.submitted(next.reduce((sum, command) => sum + workOf(command), 0));
      });
    }
  }

  /** Takes the next commands from the end of `waiting`, and does any writes before them. */
  #takeSubmission(waiting: Command[]): Command[] {
    const { budget } = this.#throttle;
    const taken: Command[] = [];
    for (let work = 0, next = waiting.at(-1); next && taken.length < COMMANDS_PER_SUBMIT; next = waiting.at(-1)) {
      // A write overtakes work that is not yet submitted, which may still be using the same pooled buffer.
      if (taken.length && (next.kind === "write" || work + workOf(next) > budget)) break;
      waiting.pop();
      if (next.kind === "write") this.#device.queue.writeBuffer(this.#buffers.of(next.to), 0, next.data);
      else {
        const [own, rest] = next.kind === "dispatch" ? cut(next, budget) : [next];
        if (rest) waiting.push(rest);
        taken.push(own);
        work += workOf(own);
      }
    }
    return taken;
  }

  #submit(commands: Command[], pipelines: Compiled): void {
    const encoder = this.#device.createCommandEncoder();
    let pass: GPUComputePassEncoder | undefined;
    for (const [slot, command] of commands.entries()) {
      const pipeline = command.kind === "dispatch" && pipelines.get(command.kernel);
      if (command.kind === "copy") {
        pass?.end();
        pass = undefined;
        const { from, to, offset, bytes } = command;
        encoder.copyBufferToBuffer(this.#buffers.of(from), 0, this.#buffers.of(to), offset, bytes);
      } else if (command.kind === "dispatch" && pipeline) {
        this.#stageParams(command, slot * PARAMS_BYTES);
        pass ??= encoder.beginComputePass();
        pass.setPipeline(pipeline);
        pass.setBindGroup(0, this.#pipelines.bindGroup(pipeline, this.#params, command.blocks), [slot * PARAMS_BYTES]);
        pass.dispatchWorkgroups(Math.min(command.groups, GROUPS_PER_ROW), Math.ceil(command.groups / GROUPS_PER_ROW));
        if (!command.first) this.dispatches++;
      }
    }
    pass?.end();
    const params = this.#buffers.of(this.#params);
    this.#device.queue.writeBuffer(params, 0, this.#staged.buffer, 0, commands.length * PARAMS_BYTES);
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
