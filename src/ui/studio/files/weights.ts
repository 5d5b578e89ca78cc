/** Tells weights from pictures, by a file's name. */
export const isWeightsFile = ({ name }: File): boolean => /\.(safetensors|ckpt|pth?|bin|gguf)$/i.test(name);
