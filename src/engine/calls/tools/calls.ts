/** The calls of a tokenizer's tools. They come through this file, so that all of the folder's code is one chunk. */
export { moveCorrection, vary } from "./corrections.ts";
export { denoise, features, featuresOf, findSimilar } from "./pictures.ts";
