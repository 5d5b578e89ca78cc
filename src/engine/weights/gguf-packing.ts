/** GGUF's blocks go to the device as they are, but for the padding that lets each begin on a word. */
import { GGUF_FORMATS, type GgufFormat } from "../../wgsl/gguf-blocks.ts";
import { typeNamed } from "./formats/gguf/types.ts";
import type { Bytes } from "./hosts/transfer.ts";
import { type Packing, wordsIn } from "./packing.ts";

export const blockFormatOf = (dtype: string): GgufFormat | undefined =>
  Object.hasOwn(GGUF_FORMATS, dtype) ? GGUF_FORMATS[dtype] : undefined;

export function padded(blocks: Bytes, { name, bytes, lead }: GgufFormat): Uint16Array<ArrayBuffer> {
  const stored = wordsIn(blocks);
  const length = (typeNamed(name)?.bytes as number) / 2;
  const stride = bytes / 2;
  if (length === stride) return stored;
  const spaced = new Uint16Array((stored.length / length) * stride);
  for (let from = 0, to = lead / 2; from < stored.length; from += length, to += stride)
    for (let i = 0; i < length; i++) spaced[to + i] = stored[from + i] as number;
  return spaced;
}

/** `floats` packs the matrices that are not stored in blocks. */
export const keepingBlocks = (floats: Packing): Packing => ({
  dtypes: { ...floats.dtypes, ...GGUF_FORMATS },
  formatOf: (dtype, inputs, plain) => blockFormatOf(dtype) ?? floats.formatOf(dtype, inputs, plain),
  pack(bytes, dtype, layout) {
    const format = blockFormatOf(dtype);
    return format ? { values: padded(bytes, format) } : floats.pack(bytes, dtype, layout);
  },
});
