/** The functions that kernels apply to each value. */

const ACTIVATIONS = {
  none: "v",
  // Not max, which would turn NaN into zero and so hide it.
  relu: "0.5 * (v + abs(v))",
  silu: "v * sigmoid(v)",
  // The tanh form, written as a sigmoid because tanh overflows on Metal.
  gelu: "v * sigmoid(1.5957691 * v * (1.0 + 0.044715 * v * v))",
  exactGelu: "0.5 * (v + abs(v)) - abs(v) * normal_tail(abs(v))",
  quickGelu: "v * sigmoid(1.702 * v)",
  // 3·tanh(v / 3)
  softClamp: "6.0 * sigmoid(v / 1.5) - 3.0",
};

export type Activation = keyof typeof ACTIVATIONS;

/** `fn NAME(v: vec4f) -> vec4f`, for a second activation beside `activationOf`'s. */
export const activationAs = (name: string, kind: Activation): string =>
  `fn ${name}(v: vec4f) -> vec4f { return ${ACTIVATIONS[kind]}; }`;

/** `fn activate(v: vec4f) -> vec4f` */
export const activationOf = (kind: Activation): string => /* wgsl */ `
  // The clamp keeps exp finite.
  fn sigmoid(v: vec4f) -> vec4f { return 1.0 / (1.0 + exp(-max(v, vec4f(-80.0)))); }
  // P(Z > z) for z ≥ 0, to within 1e-7 (Abramowitz and Stegun, 26.2.17).
  fn normal_tail(z: vec4f) -> vec4f {
    let t = 1.0 / (1.0 + 0.2316419 * z);
    let series = t * (0.31938153 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))));
    let bounded = min(z, vec4f(12.0));
    return 0.39894228 * exp(-0.5 * bounded * bounded) * series;
  }
  ${activationAs("activate", kind)}`;
