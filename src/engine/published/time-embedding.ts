/** How diffusers' U-Nets are told the timestep, and other numbers. */
import type { Device, Tensor } from "../device/device.ts";
import type { Layer, Parameters } from "../nn/layer.ts";
import { siluMlp } from "../nn/mlp.ts";
import { timestepEmbedding } from "../nn/timesteps.ts";
import { add } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";

export interface SinusoidConfig {
  cosinesFirst: boolean;
  frequencyShift: number;
}

/** diffusers' `Timesteps`: so many sinusoids of a number. An odd width ends in a zero. */
export function sinusoids(value: number, width: number, { cosinesFirst, frequencyShift }: SinusoidConfig): number[] {
  const half = width >> 1;
  const waves = timestepEmbedding(value, 2 * half, frequencyShift);
  const ordered = cosinesFirst ? waves : [...waves.slice(half), ...waves.slice(0, half)];
  return width % 2 ? [...ordered, 0] : ordered;
}

export const uploadRow = (device: Device, values: number[]): Tensor =>
  device.upload(Float32Array.from(values), [1, values.length]);

/** diffusers' `TimestepEmbedding`: from [1, inputs] to [1, width]. */
export const embeddingMlp = (p: Parameters, inputs: number, width: number): Layer =>
  siluMlp(p.linear("linear_1", inputs, width), p.linear("linear_2", width, width));

/** The same, plus any other embedding, and then the SiLU that every residual block would apply. */
export function timeEmbedding(p: Parameters, inputs: number, width: number) {
  const first = p.linear("linear_1", inputs, width);
  const second = p.linear("linear_2", width, width);
  return (features: Tensor, added?: Tensor): Tensor => {
    const bias = added ? add(second.bias, added) : second.bias;
    return linear(linear(features, first, { activation: "silu" }), { ...second, bias }, { activation: "silu" });
  };
}
