import { defaultDevice, init, jit, lax, nn, numpy as np } from "@jax-js/jax";
import type { Run } from "../case.ts";
import { type KernelPeer, type Operand, permute } from "../operands.ts";

function compiled(compute: (...inputs: np.Array[]) => np.Array, ...operands: Operand[]): Run {
  const inputs = operands.map(({ values, shape }) => np.array(values, { shape }));
  const run = jit(compute);
  return async () => (await run(...inputs.map((input) => input.ref)).data()) as Float32Array;
}

export async function jaxPeer(): Promise<KernelPeer<Run[]>> {
  await init("webgpu");
  defaultDevice("webgpu");
  const conv = (x: np.Array, w: np.Array): np.Array => lax.conv(x, w, [1, 1], "SAME").transpose([0, 2, 3, 1]);
  return {
    matmul: (x, w) => [
      compiled((a, b) => np.matmul(a, b), x, permute(w, 1, 0)),
      compiled((a, b) => np.matmul(a, b.transpose()), x, w),
    ],
    conv: (x, w) => [compiled(conv, permute(x, 0, 3, 1, 2), w)],
    attention: (...qkv) => [compiled((q, k, v) => nn.dotProductAttention(q, k, v), ...qkv)],
  };
}
