/**
 * Records commands at once and submits them later, in order. Model code therefore stays synchronous while its
 * pipelines compile side by side.
 */
import { GROUPS_PER_ROW, type Kernel } from "../../wgsl/kernel.ts";
import type { Block } from "../device/device.ts";
import type { Memory } from "../device/memory.ts";
import { BindGroups } from "./bind-groups.ts";
import type { Buffers } from "./buffers.ts";
import type { Faults } from "./faults.ts";
import { PARAMS_BYTES, type Pipelines } from "./pipelines.ts";
import { type Run, SUBMISSION, type Throttle } from "./throttle.ts";

interface Dispatch extends Run {
  kind: "dispatch";
  blocks: Block[];
  params: Record<string, number>;
  /** The number of its first workgroup, which is not 0 in the later runs of one that was cut. */
  first: number;
}

interface Write {
  kind: "write";
  to: Block;
  data: ArrayBufferView<ArrayBuffer>;
}

export type Command = Dispatch | Write | { kind: "copy"; from: Block; to: Block; offset: number; bytes: number };

/** A submission has room for so many dispatches' parameters. Small uploads travel in the same slots. */
const SLOTS = 128;

type Compiled = Map<Kernel, GPUComputePipeline>;

const slotsOf = (command: Command): number =>
  command.kind === "write" ? Math.ceil(command.data.byteLength / PARAMS_BYTES) : 1;

function touches(command: Command, block: Block): boolean {
  if (command.kind === "dispatch") return command.blocks.some((own) => overlap(own, block));
  return overlap(command.to, block) || (command.kind === "copy" && overlap(command.from, block));
}

const overlap = (a: Block, b: Block): boolean => (a.range?.of ?? a) === (b.range?.of ?? b);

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
  readonly #bindGroups: BindGroups;
  readonly #staged = new Uint8Array(SLOTS * PARAMS_BYTES);
  readonly #words = new Uint32Array(this.#staged.buffer);
  readonly #floats = new Float32Array(this.#staged.buffer);
  #commands: Command[] = [];
  /** As of the last flush. */
  #allocations = 0;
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
    this.#bindGroups = new BindGroups(device, buffers, this.#params);
  }

  record(command: Command): void {
    this.#commands.push(command);
  }

  /** Resolves once everything recorded so far is on the GPU's queue. */
  flush(): Promise<void> {
    if (this.#commands.length === 0) return this.#submitted; // Even empty error scopes cost a round trip to the GPU.
    // If this throws, the commands stay, so that no later flush can go on without them.
    const onSubmitted = this.#memory.commit();
    const commands = this.#commands.splice(0);
    const kernels = new Set<Kernel>();
    for (const command of commands) if (command.kind === "dispatch") kernels.add(command.kernel);
    const compiled = Promise.all(
      [...kernels].map(async (kernel) => [kernel, await this.#pipelines.get(kernel)] as const),
    );
    // Work on a buffer that was refused ends at once, which would pass for progress, and for a very quick GPU.
    const granted = this.#memory.allocations > this.#allocations && this.#faults.check();
    this.#allocations = this.#memory.allocations;
    this.#submitted = Promise.all([compiled, granted, this.#submitted])
      .then(([pipelines]) => this.#submitAll(commands, new Map(pipelines)))
      .finally(onSubmitted);
    return this.#submitted;
  }

  /** Drops what was recorded and not flushed, and forgets a failed flush. */
  async reset(): Promise<void> {
    this.#commands = [];
    await this.#submitted.catch(() => {});
    this.#submitted = Promise.resolve();
  }

  async #submitAll(commands: Command[], pipelines: Compiled): Promise<void> {
    const waiting = commands.toReversed();
    while (waiting.length) {
      await this.#throttle.ready();
      this.signal?.throwIfAborted();
      this.#faults.watch(() => {
        const next = this.#takeSubmission(waiting);
        if (next.length) this.#submit(next, pipelines);
        this.#throttle.submitted(
          next.filter((command): command is Dispatch => command.kind === "dispatch" && command.grain > 0),
        );
      });
    }
  }

  /** Takes the next commands from the end of `waiting`, and does the writes that need not wait for them. */
  #takeSubmission(waiting: Command[]): Command[] {
    const taken: Command[] = [];
    let slots = 0;
    let time = 0;
    for (let next = waiting.at(-1); next; next = waiting.at(-1)) {
      // A write on the queue overtakes the commands taken, which may still be using the same pooled buffer.
      const { to } = next as Write;
      if (next.kind === "write" && !taken.some((command) => touches(command, to))) {
        this.#device.queue.writeBuffer(this.#buffers.of(to), 0, next.data);
        waiting.pop();
        continue;
      }
      const own = next.kind === "dispatch" ? this.#throttle.timeOf(next) : 0;
      slots += slotsOf(next);
      if (slots > SLOTS || (time > 0 && own > 0 && time + own > SUBMISSION)) break;
      time += own;
      waiting.pop();
      const groups = next.kind === "dispatch" ? this.#throttle.fitting(next) : 0;
      if (next.kind === "dispatch" && groups < next.groups) {
        waiting.push({ ...next, first: next.first + groups, groups: next.groups - groups });
        return [...taken, { ...next, groups }];
      }
      taken.push(next);
    }
    return taken;
  }

  #submit(commands: Command[], pipelines: Compiled): void {
    const encoder = this.#device.createCommandEncoder();
    const params = this.#buffers.of(this.#params);
    let pass: GPUComputePassEncoder | undefined;
    let offset = 0;
    for (const command of commands) {
      if (command.kind === "dispatch") {
        const { kernel, blocks, groups, first } = command;
        const pipeline = pipelines.get(kernel) as GPUComputePipeline;
        this.#stageParams(command, offset / 4);
        pass ??= encoder.beginComputePass();
        pass.setPipeline(pipeline);
        pass.setBindGroup(0, this.#bindGroups.of(pipeline, blocks), [offset]);
        pass.dispatchWorkgroups(Math.min(groups, GROUPS_PER_ROW), Math.ceil(groups / GROUPS_PER_ROW));
        if (first === 0) this.dispatches++;
      } else {
        pass?.end();
        pass = undefined;
        const to = this.#buffers.of(command.to);
        if (command.kind === "copy") {
          encoder.copyBufferToBuffer(this.#buffers.of(command.from), 0, to, command.offset, command.bytes);
        } else {
          const { buffer, byteOffset, byteLength } = command.data;
          this.#staged.set(new Uint8Array(buffer, byteOffset, byteLength), offset);
          encoder.copyBufferToBuffer(params, offset, to, 0, byteLength);
        }
      }
      offset += slotsOf(command) * PARAMS_BYTES;
    }
    pass?.end();
    this.#device.queue.writeBuffer(params, 0, this.#staged, 0, offset);
    this.#device.queue.submit([encoder.finish()]);
    this.submits++;
  }

  #stageParams({ kernel, params, groups, first }: Dispatch, start: number): void {
    let at = start;
    this.#words[at++] = first;
    this.#words[at++] = first + groups;
    for (const { name, float } of kernel.fields) (float ? this.#floats : this.#words)[at++] = params[name] ?? 0;
  }
}
