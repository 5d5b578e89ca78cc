/** A product's epilogue on its own, for sums that several products have made. */
import { type Activation, activationOf } from "./activations.ts";
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

export const endingKernel = family(
  "ending",
  (activation: Activation, glu: boolean, gated: boolean, added: boolean) => ({
    buffers: { sums: "f32", gate: gated && "f32", residual: added && "f32", out: "mut f32" },
    params: { count: "u32", width: "u32", gate_rows: "u32", gate_stride: "u32", gate_offset: "u32" },
    ...overElements(
      /* wgsl */ `
    let row = i / p.width;
    let at = ${glu ? "i + row * p.width" : "i"};
    var value = activate(vec4f(sums[at])).x;
    ${glu ? "value *= sums[at + p.width];" : ""}
    ${gated ? "value *= 1.0 + gate[row / p.gate_rows * p.gate_stride + p.gate_offset + i % p.width];" : ""}
    out[i] = value ${added ? "+ residual[i]" : ""};`,
      activationOf(activation),
    ),
  }),
);
