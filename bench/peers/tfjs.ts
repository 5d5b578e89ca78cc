import "@tensorflow/tfjs-backend-webgpu";
import * as tf from "@tensorflow/tfjs-core";
import type { Run } from "../case.ts";
import { type KernelPeer, type Operand, permute } from "../operands.ts";

function tidied(compute: (...inputs: tf.Tensor4D[]) => tf.Tensor, ...operands: Operand[]): Run {
  const inputs = operands.map(({ values, shape }) => tf.tensor<tf.Rank>(values, shape) as tf.Tensor4D);
  return async () => {
    const output = tf.tidy(() => compute(...inputs));
    const values = await output.data<"float32">();
    output.dispose();
    return values;
  };
}

function attend(q: tf.Tensor4D, k: tf.Tensor4D, v: tf.Tensor4D): tf.Tensor {
  const weights = tf.softmax(tf.mul(tf.matMul(q, k, false, true), q.shape[3] ** -0.5));
  return tf.transpose(tf.matMul(weights, v), [0, 2, 1, 3]);
}

export async function tfjsPeer(): Promise<KernelPeer<Run[]>> {
  if (!(await tf.setBackend("webgpu"))) throw new Error("tfjs could not start its WebGPU backend.");
  return {
    matmul: (x, w) => [tidied((a, b) => tf.matMul(a, b), x, permute(w, 1, 0))],
    conv: (x, w) => [tidied((a, b) => tf.conv2d(a, b, 1, "same"), x, permute(w, 2, 3, 1, 0))],
    attention: (...qkv) => [tidied(attend, ...qkv.map((operand) => permute(operand, 0, 2, 1, 3)))],
  };
}
