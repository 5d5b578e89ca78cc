/** What the studio makes of a generator's declarations. */
import type { Generation, GeneratorInfo, Options } from "../../../index.ts";
import { applicable, byProminence } from "../widgets/options.ts";

/** A diffusion pipeline works on the whole picture at every step, and so has no order of filling. */
export const fillsTokens = (model?: GeneratorInfo): boolean => !model?.options.scheduler;

/** A model whose own defaults are slow, as a DDPM's thousand steps are, has a preset for someone who is waiting. */
export const startingOptions = (model?: GeneratorInfo): Options => ({ ...model?.presets.quick });

/** Those of the values that say what to draw, if the model reads them. */
export const promptsFor = (model: GeneratorInfo | undefined, values: Options): Options =>
  applicable(byProminence(model?.options ?? {})[0], values);

/** What another model starts from: its own options, and the prompts that it reads. */
export const carriedOver = (model: GeneratorInfo | undefined, values: Options): Options => ({
  ...startingOptions(model),
  ...promptsFor(model, values),
});

/** A status, and whatever the result has to add. */
export const withRemarks = (status: string, { truncated }: Generation): string =>
  truncated ? `${status} The prompt was too long for this model, and its end was not read.` : status;
