/** The types that a GGUF file's tensors may have. */

export interface GgufType {
  name: string;
  /** Of a block. A type that is known only by name has neither. */
  values?: number;
  bytes?: number;
}

const sized = (name: string, values: number, bytes: number): GgufType => ({ name, values, bytes });

/** By their numbers in ggml. */
const READABLE: Record<number, GgufType> = {
  0: sized("F32", 1, 4),
  1: sized("F16", 1, 2),
  2: sized("Q4_0", 32, 18),
  3: sized("Q4_1", 32, 20),
  6: sized("Q5_0", 32, 22),
  7: sized("Q5_1", 32, 24),
  8: sized("Q8_0", 32, 34),
  10: sized("Q2_K", 256, 84),
  11: sized("Q3_K", 256, 110),
  12: sized("Q4_K", 256, 144),
  13: sized("Q5_K", 256, 176),
  14: sized("Q6_K", 256, 210),
  30: sized("BF16", 1, 2),
};

/** A network refuses these by name, if it needs a tensor that has one. */
const OTHERS: Record<number, string> = {
  9: "Q8_1",
  15: "Q8_K",
  16: "IQ2_XXS",
  17: "IQ2_XS",
  18: "IQ3_XXS",
  19: "IQ1_S",
  20: "IQ4_NL",
  21: "IQ3_S",
  22: "IQ2_S",
  23: "IQ4_XS",
  24: "INT8", // Not "I8", which in Smalti's own files comes with a scale.
  25: "INT16",
  26: "INT32",
  27: "INT64",
  28: "F64",
  29: "IQ1_M",
  34: "TQ1_0",
  35: "TQ2_0",
  39: "MXFP4",
  40: "NVFP4",
  41: "Q1_0",
};

export const typeOf = (id: number): GgufType => READABLE[id] ?? { name: OTHERS[id] ?? `GGUF's type ${id}` };

export const typeNamed = (name: string): GgufType | undefined =>
  Object.values(READABLE).find((own) => own.name === name);
