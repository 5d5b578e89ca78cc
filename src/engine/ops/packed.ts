/** What weights in GGUF's blocks need beyond a product, since they can be neither mixed nor changed. WebGPU only. */
import { endingKernel } from "../../wgsl/ending.ts";
import { expandKernel } from "../../wgsl/gguf-blocks.ts";
import type { BlockFormat } from "../../wgsl/loaders.ts";
import type { Tensor } from "../device/device.ts";
import { sum } from "../device/shapes.ts";
import { concatChannels } from "./bands.ts";
import { rowsPerEntry } from "./columns.ts";
import { groupsFor } from "./elementwise.ts";
import { type Composite, linear } from "./matmul.ts";
import type { Affine } from "./matrix.ts";
import { type Fused, multiply } from "./product.ts";

/** The values that blocks stand for. */
export function expand(w: Tensor, format: BlockFormat, shape: number[]): Tensor {
  const out = w.device.empty(shape);
  const count = out.size / 16;
  w.device.dispatch(expandKernel(format), { w, out }, { count }, groupsFor(count));
  return out;
}

function finish(sums: Tensor, { activation = "none", glu = false, gate, residual }: Fused): Tensor {
  if (activation === "none" && !(glu || gate || residual)) return sums;
  const width = sums.dim(-1) / (glu ? 2 : 1);
  const out = sums.device.empty([...sums.shape.slice(0, -1), width]);
  const params = {
    count: out.size,
    width,
    gate_rows: gate ? rowsPerEntry(gate, width, out) : 1,
    gate_stride: gate?.of.dim(-1) ?? 0,
    gate_offset: gate?.offset ?? 0,
  };
  const kernel = endingKernel(activation, glu, !!gate, !!residual);
  sums.device.dispatch(kernel, { sums, gate: gate?.of, residual, out }, params, groupsFor(out.size));
  return out;
}

/** `sumsOf` passes on what a product does to its inputs. It is handed the layer, to which a network may give another bias. */
function composite(layer: Affine, sumsOf: (x: Tensor, reading: Fused, self: Affine) => Tensor): Composite {
  function apply(this: Affine, x: Tensor, { table, before, raw, rope, ...ending }: Fused): Tensor {
    if (raw || rope) throw new Error("A layer of several products can be neither raw nor rotated.");
    return x.device.scope(() => finish(sumsOf(x, { table, before }, this), ending));
  }
  return { ...layer, apply };
}

/** One layer's outputs after another's. */
export function sideBySide(layers: [Affine, ...Affine[]]): Composite {
  const whole = { ...layers[0], outputs: sum(layers.map(({ outputs }) => outputs)) };
  return composite(whole, (x, reading) =>
    layers.map((layer) => linear(x, layer, reading)).reduce((left, right) => concatChannels(left, right)),
  );
}

/** layer(x) + up(down(x)). Neither factor has a scale or a bias. */
export const withLowRank = (layer: Affine, down: Affine, up: Affine): Composite =>
  composite(layer, (x, reading, self) => {
    const change = linear(linear(x, down, { ...reading, raw: true }), up, { raw: true });
    return multiply(x, self, change, { ...reading, residual: change });
  });
