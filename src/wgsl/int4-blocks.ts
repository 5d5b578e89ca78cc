/** What `quantize: "int4"` makes of a linear layer. A block is four words of 32 values, and then their scale as an f32. */
import { unroll } from "./kernel.ts";
import { type BlockFormat, signedFields } from "./loaders.ts";
import { nibbles } from "./matmul-operands.ts";

export const INT4_BLOCKS: BlockFormat = {
  name: "blocks",
  bits: 5,
  element: "u32",
  // Five words leave no vector aligned, so a block is read by halves.
  code: /* wgsl */ `
    fn weights(quad: u32) -> array<vec4f, 4> {
      let i = quad / 4u;
      let at = i / 2u * 5u;
      let e = vec3u(w[at + i % 2u * 2u], w[at + i % 2u * 2u + 1u], w[at + 4u]);
      return array(${unroll(4, (j) => `${nibbles(j)} * bitcast<f32>(e.z)`, ", ")});
    }`,
  // Each word and each scale is loaded only once.
  overQuads: (columns, step) => /* wgsl */ `
    for (var block = 0u; block < p.quads / 8u; block++) {
      ${unroll(columns, (c) => `let at${c} = (w_at${c} / 8u + block) * 5u; let unit${c} = bitcast<f32>(w[at${c} + 4u]) * 0x1p-28f;`)}
      for (var word = 0u; word < 4u; word++) {
        ${unroll(columns, (c) => `let word${c} = w[at${c} + word];`)}
        ${unroll(2, (half) => `{ let k = 8u * block + 2u * word + ${half}u; ${unroll(columns, (c) => `let w${c} = ${signedFields(`word${c}`, 4, 4 * half, `unit${c}`)};`)} ${step} }`)}
      }
    }`,
};
