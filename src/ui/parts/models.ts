/** What a page can tell of a generator from its declarations. */
import type { Generation, Generator, Options } from "../../index.ts";

/** A diffusion pipeline works on the whole picture at every step, and so has no order of filling. */
export const fillsTokens = (model?: Generator): boolean => !model?.options.scheduler;

/** A model whose own defaults are slow, as a DDPM's thousand steps are, has a preset for someone who is waiting. */
export const startingOptions = (model?: Generator): Options => ({ ...model?.presets.quick });

/** A status, and whatever the result has to add. */
export const withRemarks = (status: string, { truncated }: Generation): string =>
  truncated ? `${status} The prompt was too long for this model, and its end was not read.` : status;
