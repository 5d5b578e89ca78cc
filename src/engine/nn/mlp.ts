import { linear } from "../ops/matmul.ts";
import type { Affine } from "../ops/matrix.ts";
import type { Layer } from "./layer.ts";

/** Two linear layers around a SiLU, which is how most networks embed a time or a vector. */
export const siluMlp =
  (first: Affine, second: Affine): Layer =>
  (x) =>
    linear(linear(x, first, { activation: "silu" }), second);
