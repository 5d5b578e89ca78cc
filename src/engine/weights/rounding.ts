/** Sums that stay in the type that their weights are stored in. Each is rounded once, to the nearest, ties to even. */
import type { Bytes } from "./hosts/transfer.ts";
import { halfTable, toFloats, wordsIn } from "./packing.ts";

/** The bits of 2¹⁶, which is infinite in f16, and of 2⁻¹⁴, its least normal number. */
const HALF_OVERFLOW = 0x47800000;
const HALF_NORMAL = 0x38800000;
/** From f32's exponent to f16's, in place. */
const REBIAS = (127 - 15) << 23;

function addToHalves(words: Uint16Array, sums: Float32Array<ArrayBuffer>, bits: Int32Array): void {
  const halves = halfTable();
  for (let i = 0; i < words.length; i++) {
    const sum = (sums[i] as number) + (halves[words[i] as number] as number);
    sums[i] = sum;
    const own = bits[i] as number;
    const size = own & 0x7fffffff;
    let half = (size - REBIAS + 0xfff + ((size >> 13) & 1)) >> 13;
    if (size >= HALF_OVERFLOW) half = Number.isNaN(sum) ? 0x7e00 : 0x7c00;
    // Floats from 0.5 to 1 are 2⁻²⁴ apart, as subnormal halves are.
    if (size < HALF_NORMAL) half = (Math.fround(0.5 + Math.abs(sum)) - 0.5) * 2 ** 24;
    words[i] = ((own >> 16) & 0x8000) | half;
  }
}

/** Adds `delta` to the F32, F16 or BF16 values in `bytes`, and spoils it. */
export function addTo(bytes: Bytes, dtype: string, delta: Float32Array<ArrayBuffer>): void {
  const bits = new Int32Array(delta.buffer, delta.byteOffset, delta.length);
  if (dtype === "F16") {
    addToHalves(wordsIn(bytes), delta, bits);
    return;
  }
  const floats = toFloats(bytes, dtype);
  for (let i = 0; i < delta.length; i++) delta[i] = (delta[i] as number) + (floats[i] as number);
  if (dtype === "F32") {
    floats.set(delta);
    return;
  }
  const words = wordsIn(bytes);
  for (let i = 0; i < words.length; i++) {
    const own = bits[i] as number;
    words[i] = (own + 0x7fff + ((own >> 16) & 1)) >> 16;
  }
}
