/**
 * Changing one attribute of a picture. The generator doubles as a classifier: a picture has the value under
 * which its tokens are likeliest, and the tokens to redraw are those that the new value makes less likely.
 */
import { offeredValues } from "../../../contract/conditions.ts";
import type { Choice, Condition } from "../../../contract/types.ts";
import type { Device, Tensor } from "../../device/device.ts";
import type { GeneratorNetwork } from "../../generators/generator.ts";
import { logProbabilities } from "../../ops/distributions.ts";
import { attributeRows } from "../../sampling/guidance.ts";

/** In nats: a token is redrawn once the new value makes it about three times less likely. */
const THRESHOLD = 1;

const total = (values: Float32Array): number => values.reduce((a, b) => a + b);

export interface Change {
  name: string;
  value: string;
  /** Attributes that the caller has stated, and that need not be inferred. */
  known: Choice;
}

export async function planChange(
  device: Device,
  network: Required<GeneratorNetwork>,
  conditions: Condition[],
  tokens: Uint32Array<ArrayBuffer>,
  { name: changed, value: wanted, known }: Change,
  signal: AbortSignal,
): Promise<{ condition: Choice; positions: number[] }> {
  /** Per value of one attribute, ln p of each token. */
  async function likelihoods(name: string, values: string[], given: Choice): Promise<Float32Array[]> {
    signal.throwIfAborted();
    const branches = values.map((value) => [{ ...given, [name]: value }]);
    const [scores] = await device.scope(() => {
      const grid = (ids: typeof tokens): Tensor => device.upload(ids, [1, ids.length]);
      const logits = network.prior(grid(tokens.map(() => network.codes)), attributeRows(device, conditions, branches));
      return device.read(logProbabilities(logits, grid(tokens)));
    });
    return values.map((_, i) => new Float32Array(scores, 4 * i * tokens.length, tokens.length));
  }
  const likeliest = (scores: Float32Array[]): number => scores.map(total).indexOf(Math.max(...scores.map(total)));

  const present: Choice = { ...known };
  for (const { name } of conditions) {
    const values = offeredValues(conditions, name, present);
    if (name === changed || present[name] || values.length === 0) continue;
    present[name] = values[likeliest(await likelihoods(name, values, present))] as string;
  }
  const condition = { ...present, [changed]: wanted };
  // What the picture has may not go with the new value. Those attributes are left open; stated ones were checked.
  for (const [name, value] of Object.entries(present)) {
    if (name !== changed && !known[name] && !offeredValues(conditions, name, { [changed]: wanted }).includes(value))
      delete condition[name];
  }
  const { [changed]: _, ...others } = condition;
  const values = offeredValues(conditions, changed, others);
  const scores = await likelihoods(changed, values, others);
  const before = scores[likeliest(scores)] as Float32Array;
  const after = scores[values.indexOf(wanted)] as Float32Array;
  return {
    condition,
    positions: [...tokens.keys()].filter((i) => (before[i] as number) - (after[i] as number) > THRESHOLD),
  };
}
