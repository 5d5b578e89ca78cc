/** Writes GGUF's headers as strings of one byte a character, for files that are wrong, or too large to keep. */
import { uint } from "../engine/weights/formats/files.ts";

export const text = (content) => uint(content.length, 8) + content;

export const setting = (key, type, value) => text(key) + uint(type, 4) + value;

/** A tensor has a `name`, ggml's number of its `type`, a `shape` with the outermost axis first, and an `offset`. */
export function ggufHeader(tensors, settings = []) {
  const entries = tensors.map(({ name, type, shape, offset }) => {
    const axes = shape.toReversed().map((size) => uint(size, 8));
    return text(name) + uint(shape.length, 4) + axes.join("") + uint(type, 4) + uint(offset, 8);
  });
  return `GGUF${uint(3, 4)}${uint(tensors.length, 8)}${uint(settings.length, 8)}${settings.join("")}${entries.join("")}`;
}
