/** The product's loop for software adapters. `matmul.ts` lists the functions that it calls. */
import { unroll } from "./kernel.ts";
import { inBlocks } from "./loaders.ts";
import type { Operands } from "./matmul-operands.ts";
import { corner, eachTap, finishing, type Tile } from "./matmul-tiles.ts";

/** Runs `step` for each quad `k` of a tap, with each column's weights in `w0`, `w1`, … */
const overQuads = (columns: number, step: string): string => /* wgsl */ `
  for (var k = 0u; k < p.quads; k++) {
    let along = tap * p.quads + k;
    ${unroll(columns, (c) => `let w${c} = unpack_w(w_at${c} + along);`)}
    ${step}
  }`;

/**
 * Here a load costs as much as a dozen multiplications, and a barrier far more. Four threads, one SIMD register wide,
 * take the same rows and a quarter of the columns each. With `shared`, each loads a quarter of those rows and
 * broadcasts them to the others.
 */
export function registerLoop(tile: Tile & { kind: "registers" }, { format, windowed }: Operands): string {
  const { rows, columns, shared } = tile;
  const own = columns / 4; // per thread
  const vectors = own / 4;
  const loaded = shared ? rows / 4 : rows; // rows that one thread loads
  const row = (r: number): string => (shared ? `quadBroadcast(x${r % loaded}, ${Math.floor(r / loaded)})` : `x${r}`);
  const products = (r: number, v: number): string => unroll(4, (i) => `dot(a${r}, w${4 * v + i})`, ", ");
  const step = /* wgsl */ `
    let by = modulation_at(k);
    ${unroll(loaded, (r) => `let x${r} = input(x_at${r}, k, by);`)}
    ${unroll(rows, (r) => `let a${r} = ${row(r)}; ${unroll(vectors, (v) => `sum${v * rows + r} += vec4f(${products(r, v)});`)}`)}`;
  return /* wgsl */ `
    fn main(group: u32, thread: u32) {
      ${corner(tile)}
      let first = column0 + thread * ${own}u;
      ${unroll(loaded, (r) => `let origin${r} = origin_of(row0 + ${shared ? `thread * ${loaded}u + ` : ""}${r}u);`)}
      ${unroll(own, (c) => `let w_at${c} = weights_at(first + ${c}u);`)}
      ${unroll(rows * vectors, (i) => `var sum${i} = vec4f();`)}
      ${eachTap(windowed)} {
        ${unroll(loaded, (r) => `let x_at${r} = inputs_at(origin${r}, tap);`)}
        ${(inBlocks(format) ? format.overQuads : overQuads)(own, step)}
      }
      ${finishing(rows, vectors, "row0 + i", "first + 4u * v")}
    }`;
}
