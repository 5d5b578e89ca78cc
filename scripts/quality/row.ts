import type { Options } from "../../src/index.ts";

/** A generator with its defaults, a preset, another set of weights or another decoder. */
export interface Setting {
  name: string;
  id: string;
  tokenizer: string;
  options: Options;
}

export interface Distances {
  kid: number;
  kid_error: number;
  precision: number;
  recall: number;
}

/** As `training.evaluate` prints them. */
export interface Scores {
  real: Distances;
  reconstructed: Distances;
  attributes: Record<string, number>;
  copies: number;
}

export interface Row extends Setting {
  /** As the table shows them. */
  scores: string[];
  networkCalls: number;
  seconds: number;
  bytes: number;
  trainingMinutes: number;
}
