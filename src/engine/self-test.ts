/** Catches a driver that computes wrongly, by running the kernels that do most of the work against plain arithmetic. */
import { SmaltiError } from "../contract/errors.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { attention } from "./ops/attention.ts";
import { range } from "./ops/indexing.ts";
import { linear } from "./ops/matmul.ts";
import { normalise } from "./ops/norm.ts";

/** Just large enough to choose the same kernels as the default generator does, so their compiling is not wasted. */
const T = 21;
const C = 172;
const D = 32;
const OUTPUTS = 6 * D;
const TOLERANCE = 1e-3;

const wave = (length: number, pitch: number): number[] => range(length).map((i) => Math.sin(pitch * i * i + 1));
const X = wave(T * C, 0.7);
const W = wave(OUTPUTS * C, 1.3).map((w) => Math.round(127 * w));
const SCALE = 1 / 900;
const at = (values: number[], width: number, row: number, column: number): number =>
  values[row * width + column] as number;

/** A plain loop, because start-up waits for its 700,000 turns. */
function sum(length: number, term: (i: number) => number): number {
  let total = 0;
  for (let i = 0; i < length; i++) total += term(i);
  return total;
}

/** A norm, a product with int8 weights, and two heads of attention. */
function expected(): number[] {
  const normed = range(T).flatMap((t) => {
    const mean = sum(C, (c) => at(X, C, t, c)) / C;
    const spread = Math.sqrt(sum(C, (c) => (at(X, C, t, c) - mean) ** 2) / C);
    return range(C).map((c) => (at(X, C, t, c) - mean) / spread);
  });
  const qkv = range(T).flatMap((t) =>
    range(OUTPUTS).map((o) => SCALE * sum(C, (c) => at(normed, C, t, c) * at(W, C, o, c))),
  );
  const of = (t: number, head: number, d: number): number => at(qkv, OUTPUTS, t, head * D + d);
  return range(2 * T).flatMap((row) => {
    const t = row >> 1;
    const h = row & 1;
    const weights = range(T).map((s) => Math.exp(sum(D, (d) => of(t, h, d) * of(s, 2 + h, d)) / Math.sqrt(D)));
    const total = weights.reduce((a, b) => a + b);
    return range(D).map((d) => sum(T, (s) => (weights[s] as number) * of(s, 4 + h, d)) / total);
  });
}

async function computed(gpu: Gpu): Promise<Float32Array> {
  const filled = (length: number, value: number) => gpu.upload(new Float32Array(length).fill(value), [length]);
  const x = normalise(gpu.upload(Float32Array.from(X), [1, T, C]), {
    kind: "layer",
    gain: filled(C, 1),
    bias: filled(C, 0),
    epsilon: 0,
  });
  const weights = {
    values: gpu.upload(Int8Array.from(W), [W.length / 4]),
    scale: filled(OUTPUTS, SCALE),
    bias: filled(OUTPUTS, 0),
  };
  const of = linear(x, { format: "int8", inputs: C, outputs: OUTPUTS, window: 1, ...weights });
  const [bytes] = await gpu.read(attention({ of, offset: 0 }, { of, offset: 2 * D }, { of, offset: 4 * D }, 2, D));
  return new Float32Array(bytes);
}

/** Twice, because some drivers pass a first run and fail later ones. A kernel that the driver refuses counts as wrong. */
async function isRight(gpu: Gpu): Promise<boolean> {
  const wanted = expected();
  const agrees = async (): Promise<boolean> =>
    (await gpu.run(() => computed(gpu))).every((value, i) => Math.abs(value - (wanted[i] as number)) < TOLERANCE);
  try {
    return (await agrees()) && (await agrees());
  } catch (error) {
    if (error instanceof SmaltiError && ["GPU_ERROR", "NOT_FINITE"].includes(error.code)) return false;
    throw error;
  } finally {
    await gpu.run(() => gpu.release([])).catch(() => {});
  }
}

/** Leaves the GPU on its own kernels if they are right, and else on the plain ones. Rejects if those are wrong too. */
export async function selfTest(gpu: Gpu): Promise<void> {
  if (await isRight(gpu)) return;
  gpu.info = { ...gpu.info, profile: "plain", subgroups: false };
  if (await isRight(gpu)) return;
  const cure = "Update the graphics driver or the browser, or use another browser.";
  throw new SmaltiError(
    "GPU_ERROR",
    `The GPU (${gpu.info.adapter}) computes wrong results, even with the plainest kernels. ${cure}`,
  );
}
