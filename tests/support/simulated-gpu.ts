/** The engine's `Gpu` over a WebGPU device that computes nothing, and only takes time on a clock of its own. */
import { onTestFinished, vi } from "vitest";
import { BASELINE } from "../../src/engine/device/counting.ts";
import { Gpu } from "../../src/engine/gpu/gpu.ts";
import { family } from "../../src/wgsl/kernel.ts";

/** A kernel that the simulation knows by its name. */
export const kernelNamed = (name, buffers = {}) =>
  family(name, () => ({ buffers, params: {}, threads: 1, code: "" }))();

function fakeClock() {
  const events = [];
  const clock = {
    now: 0,
    at: (time) =>
      new Promise((resolve) => {
        events.splice(events.findLastIndex((event) => event.time <= time) + 1, 0, { time, resolve });
      }),
    /** Lets time pass until the promise settles. */
    async until(promise) {
      let settled = false;
      const settle = () => {
        settled = true;
      };
      promise.then(settle, settle);
      for (await new Promise(setImmediate); !settled; await new Promise(setImmediate)) {
        const { time, resolve } = events.shift();
        clock.now = Math.max(clock.now, time);
        resolve();
      }
      return promise;
    },
  };
  vi.stubGlobal("performance", { now: () => clock.now });
  return clock;
}

/**
 * `timeOf(name, groups, params)` gives a dispatch's milliseconds, and `heardAt(time)` says when the host hears of work that
 * ended then. The log has each submission's `start` and `end`, and the bytes that a browser would still be holding.
 */
export function simulatedGpu({ timeOf = () => 0, heardAt = (time) => time + 1 } = {}) {
  const clock = fakeClock();
  const log = { submissions: [], bindGroups: 0, heldBytes: 0 };
  let unreturned = 0;
  let params;
  const finished = () => clock.at(heardAt(Math.max(clock.now, log.submissions.at(-1)?.end ?? 0)));

  function createCommandEncoder() {
    const dispatches = [];
    let name;
    const pass = {
      setPipeline({ label }) {
        name = label;
      },
      setBindGroup: (_index, _group, [offset]) => dispatches.push({ name, at: offset / 4 }),
      dispatchWorkgroups() {},
      end() {},
    };
    return { beginComputePass: () => pass, copyBufferToBuffer() {}, finish: () => dispatches };
  }

  function createBuffer({ size }) {
    log.heldBytes += size;
    return {
      destroy() {
        unreturned += size;
      },
      mapAsync: finished,
      getMappedRange: () => new ArrayBuffer(size),
      unmap() {},
    };
  }

  /** The last write before a submission brings its parameters. */
  function writeBuffer(_buffer, _offset, { buffer }) {
    params = new Uint32Array(buffer);
  }

  function submit([dispatches]) {
    log.heldBytes -= unreturned;
    unreturned = 0;
    if (!dispatches) return;
    const start = Math.max(clock.now, log.submissions.at(-1)?.end ?? 0);
    // A dispatch's parameters begin with the range of workgroups that have anything to do.
    const time = dispatches.reduce(
      (sum, { name, at }) => sum + timeOf(name, params[at + 1] - params[at], params.subarray(at + 2)),
      0,
    );
    log.submissions.push({ submitted: clock.now, start, end: start + time, time });
  }

  const device = {
    limits: { maxStorageBufferBindingSize: BASELINE.limit, maxBufferSize: BASELINE.bufferLimit },
    features: new Set(),
    lost: new Promise(() => {}),
    queue: { submit, writeBuffer, onSubmittedWorkDone: finished },
    createBuffer,
    createCommandEncoder,
    createBindGroup: () => ({ number: ++log.bindGroups }),
    createComputePipelineAsync: async ({ label }) => ({ label, getBindGroupLayout() {} }),
    createBindGroupLayout() {},
    createPipelineLayout() {},
    createShaderModule() {},
    pushErrorScope() {},
    popErrorScope: async () => null,
    destroy() {},
  };
  for (const name of ["GPUBufferUsage", "GPUShaderStage", "GPUMapMode"]) vi.stubGlobal(name, {});
  const gpu = new Gpu(device, BASELINE.info);
  onTestFinished(() => {
    gpu.destroy();
    vi.unstubAllGlobals();
  });

  /** Runs a task to the end of its work on the device, and gives the submissions that it made. */
  async function run(task, signal) {
    const before = log.submissions.length;
    await clock.until(gpu.run(task, signal).then(() => gpu.idle()));
    return log.submissions.slice(before);
  }
  return { gpu, clock, log, run };
}

export const longestOf = (submissions) => Math.max(...submissions.map(({ time }) => time));
export const busyTimeOf = (submissions) => submissions.reduce((sum, { time }) => sum + time, 0);
export const spanOf = (submissions) => submissions.at(-1).end - submissions[0].start;
