/**
 * The self-test's problems: one for each way in which threads combine their values. Where the default generator has
 * a kernel of that kind, the sizes choose the same one, so that its compiling is not wasted.
 */
import type { Profile } from "../contract/types.ts";
import type { Device, Tensor } from "./device/device.ts";
import { attention } from "./ops/attention.ts";
import { range } from "./ops/indexing.ts";
import { linear } from "./ops/matmul.ts";
import { normalise } from "./ops/norm.ts";
import { type Draw, type Proposal, proposalFor, sampleTokens } from "./ops/sample.ts";

export interface Probe {
  compute(device: Device): Tensor;
  expected: number[];
  /** The result's type, unless it is f32. */
  Values?: Uint32ArrayConstructor;
}

/** Enough to give every thread of a reduction a term, and some a second. */
const WIDTH = 288;
const KEYS = 70;

const ROWS = 21;
const OUTPUTS = 128;
const HEAD_WIDTH = 32;

const waves = (rows: number, width: number, pitch: number): number[][] =>
  range(rows).map((row) => range(width).map((column) => Math.sin(pitch * (row * width + column) ** 2 + 1)));
const mean = (values: number[]): number => values.reduce((a, b) => a + b) / values.length;

/** A plain loop, because start-up waits for its 900,000 turns. */
function dot(a: number[], b: number[]): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] as number) * (b[i] as number);
  return sum;
}

/** [1, rows, width] */
const upload = (device: Device, rows: number[][]): Tensor =>
  device.upload(new Float32Array(rows.flat()), [1, rows.length, rows[0]?.length ?? 0]);
const filled = (device: Device, length: number, value: number): Tensor =>
  device.upload(new Float32Array(length).fill(value), [length]);

/** `row_sum`, by which every norm and every softmax over codes adds up. */
function rowSums(): Probe {
  const x = waves(ROWS, WIDTH, 0.7);
  return {
    compute: (device) =>
      normalise(upload(device, x), {
        kind: "layer",
        gain: filled(device, WIDTH, 1),
        bias: filled(device, WIDTH, 0),
        epsilon: 0,
      }),
    expected: x.flatMap((row) => {
      const middle = mean(row);
      const centred = row.map((value) => value - middle);
      const deviation = Math.sqrt(dot(centred, centred) / WIDTH);
      return centred.map((value) => value / deviation);
    }),
  };
}

function drawn(device: Device, logits: number[][], truncation: Pick<Draw, "topK" | "topP">): Proposal {
  const masks = device.upload(new Uint32Array(logits.length).fill(WIDTH), [1, logits.length]);
  const proposal = proposalFor(masks);
  sampleTokens(
    upload(device, logits),
    masks,
    { seed: 0, step: 0, guidance: 1, temperature: 1, ...truncation },
    proposal,
  );
  return proposal;
}

/** `row_best`, which picks tokens, nearest codes and the tokens to merge. */
function argmax(): Probe {
  const logits = waves(ROWS, WIDTH, 0.7).map((row) => row.map(Math.asin));
  return {
    compute: (device) => drawn(device, logits, { topK: 1, topP: 1 }).guess,
    expected: logits.map((row) => row.indexOf(Math.max(...row))),
    Values: Uint32Array,
  };
}

/** The search for the floors of top-k and top-p. The codes to keep are tied, so each has the same probability. */
function thresholds(): Probe {
  const logits = range(WIDTH).map((code) => -(code % 3));
  const topK = Math.ceil(WIDTH / 3);
  return {
    compute: (device) => drawn(device, [logits], { topK, topP: 0.9 }).confidence,
    expected: [-Math.log(topK)],
  };
}

function product(rows: number, weights: number[][]): Probe {
  const x = waves(rows, WIDTH, 0.7);
  const scale = 1 / 900;
  return {
    compute: (device) =>
      linear(upload(device, x), {
        format: "int8",
        inputs: WIDTH,
        outputs: OUTPUTS,
        window: 1,
        values: device.upload(new Int8Array(weights.flat()), [(OUTPUTS * WIDTH) / 4]),
        scale: filled(device, OUTPUTS, scale),
        bias: filled(device, OUTPUTS, 0),
      }),
    expected: x.flatMap((row) => weights.map((column) => scale * dot(row, column))),
  };
}

function attended(queries: number): Probe {
  const q = waves(queries, HEAD_WIDTH, 0.7);
  const k = waves(KEYS, HEAD_WIDTH, 1.3);
  const v = waves(KEYS, HEAD_WIDTH, 1.9);
  const channels = range(HEAD_WIDTH).map((channel) => v.map((row) => row[channel] as number));
  return {
    compute(device) {
      const columns = (rows: number[][]) => ({ of: upload(device, rows), offset: 0 });
      return attention(columns(q), columns(k), columns(v), 1, HEAD_WIDTH);
    },
    expected: q.flatMap((query) => {
      const weights = k.map((key) => Math.exp(dot(query, key) / Math.sqrt(HEAD_WIDTH)));
      return channels.map((channel) => dot(weights, channel) / (KEYS * mean(weights)));
    }),
  };
}

/** Only the hardware profile splits a single row's sums among threads. */
export function probesFor(profile: Profile): Probe[] {
  const weights = waves(OUTPUTS, WIDTH, 1.3).map((row) => row.map((value) => Math.round(127 * value)));
  const split = profile === "hardware" ? [product(1, weights), attended(1)] : [];
  return [rowSums(), argmax(), thresholds(), product(ROWS, weights), attended(ROWS), ...split];
}
