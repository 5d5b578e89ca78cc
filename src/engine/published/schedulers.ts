/** The options that choose a scheduler and set it up, and how a folder's scheduler_config.json becomes each of them. */
import * as v from "valibot";
import type { OptionValues } from "../../contract/options.ts";
import type { OptionSpec } from "../../contract/types.ts";
import { stepsOption } from "../sampling/options.ts";
import type { Scheduler } from "../sampling/schedulers/scheduler.ts";
import type { Component } from "../weights/checkpoint.ts";
import { type ComponentSpec, diffusersScheduler } from "./components.ts";
import { ignored, readConfig } from "./config.ts";
import { KNOWN_SETTINGS, SCHEDULERS, type SchedulerName, SUBSTITUTES } from "./scheduler-classes.ts";

const NAMES = Object.keys(SCHEDULERS) as SchedulerName[];

/** For the families in which no model is distilled for consistency. */
export const UNDISTILLED = NAMES.filter((name) => name !== "lcm");

/** By the classes that a folder may name, the scheduler that runs for each. */
const BY_CLASS: Record<string, SchedulerName> = {
  ...Object.fromEntries(NAMES.map((name) => [SCHEDULERS[name].className, name])),
  ...SUBSTITUTES,
};

/** Any class for which one of these schedulers runs. */
export const schedulerSpec = (names: SchedulerName[]): ComponentSpec =>
  diffusersScheduler(...Object.entries(BY_CLASS).flatMap(([own, name]) => (names.includes(name) ? [own] : [])));

export const SCHEDULER = schedulerSpec(NAMES);

const hasKarras = (name: SchedulerName): boolean => "use_karras_sigmas" in SCHEDULERS[name].settings;

/** A family's options, with its stock pipeline's usual scheduler and number of steps. */
export const schedulerOptions = (scheduler: SchedulerName, steps: number, names = NAMES) =>
  ({
    steps: stepsOption(steps, "Denoising steps, up to as many as the model was trained with."),
    scheduler: {
      type: "choice",
      values: names,
      default: scheduler,
      label: "Scheduler",
      help: "How each step removes noise. dpm++2m does well in about 20 steps. The default is the folder's own.",
    },
    karras: {
      type: "boolean",
      default: false as boolean,
      label: "Karras sigmas",
      help: "Spends more of the steps at low noise. The default is the folder's own.",
      excludes: { scheduler: names.filter((name) => !hasKarras(name)) },
    },
    eta: {
      type: "number",
      min: 0,
      max: 1,
      default: 0,
      label: "Eta",
      help: "How much fresh noise ddim adds. 1 is about as much as ddpm.",
      excludes: { scheduler: names.filter((name) => name !== "ddim") },
    },
  }) satisfies Record<string, OptionSpec>;

type Declared = ReturnType<typeof schedulerOptions>;
type Settings = Record<string, unknown>;

/** What the constructors of diffusers' pipelines overwrite in their scheduler. Those of SDXL and LCM overwrite nothing. */
export const CORRECTIONS = {
  /** StableDiffusionPipeline and StableDiffusionImg2ImgPipeline. */
  stableDiffusion: { steps_offset: 1, clip_sample: false },
  /** StableDiffusionInpaintPipeline. */
  inpainting: { steps_offset: 1, skip_prk_steps: true },
};

/** How the stock pipeline for a call treats its scheduler. */
export interface StockPipeline {
  /** It passes `strength` to lcm's set_timesteps, as LatentConsistencyModelImg2ImgPipeline does. */
  respaced?: boolean;
  corrections?: Settings;
}

export interface Schedulers {
  /** The declarations, with this folder's defaults, the schedulers that can read it, and its limit on the steps. */
  options: Pick<Declared, "steps" | "scheduler" | "karras">;
  /** What the folder's scheduler says of a model that is distilled to few steps, if it says so. */
  distillation?: "consistency" | "turbo";
  /** Only the steps that `strength` leaves. It takes no device, so it also serves to check a call before any work. */
  create(options: OptionValues<Declared>, strength?: number, pipeline?: StockPipeline): Scheduler;
}

const only = (settings: Settings, keeps: (name: string) => boolean): Settings =>
  Object.fromEntries(Object.entries(settings).filter(([name]) => keeps(name)));

/** What `from_config` passes on: not what the file itself marks as its class's default, and not a foreign class's own. */
function writtenSettings({ config, className }: Component): Settings {
  const defaulted = Array.isArray(config._use_default_values) ? config._use_default_values : [];
  const foreign = Object.hasOwn(SUBSTITUTES, className);
  return only(config, (name) => !defaulted.includes(name) && (!foreign || KNOWN_SETTINGS.includes(name)));
}

function distillationOf(name: SchedulerName, config: Settings): Schedulers["distillation"] {
  if (name === "lcm") return "consistency";
  // Undistilled models start from the last timestep too, but those predict v.
  return config.timestep_spacing === "trailing" && config.prediction_type === "epsilon" ? "turbo" : undefined;
}

/** `usual` is the default, for a pipeline that has one whichever class the folder names. */
export function schedulersOf(part: Component, declared: Declared, usual?: SchedulerName): Schedulers {
  const written = writtenSettings(part);
  const own = usual ?? BY_CLASS[part.className] ?? declared.scheduler.default;
  const config = readConfig({ ...part, config: written }, SCHEDULERS[own].settings, ignored(...KNOWN_SETTINGS));
  const values = declared.scheduler.values.filter((name) => v.is(v.object(SCHEDULERS[name].settings), written));
  const max = Number(config.num_train_timesteps);
  const karras = written.use_karras_sigmas === true;

  return {
    options: {
      steps: { ...declared.steps, max, default: Math.min(declared.steps.default, max) },
      scheduler: { ...declared.scheduler, values, default: own },
      // To turn them off suits every scheduler.
      karras: karras ? { ...declared.karras, default: true, excludes: { scheduler: [] } } : declared.karras,
    },
    distillation: distillationOf(own, config),

    create({ scheduler: name, steps, eta, karras }, strength = 1, { respaced = false, corrections = {} } = {}) {
      const { className, settings, create } = SCHEDULERS[name];
      // A setting that the file lacks is still marked as a default once it is corrected, so no other class gets it.
      const corrected = only(corrections, (setting) => className === part.className || Object.hasOwn(written, setting));
      const options = { steps, eta, karras: karras && hasKarras(name), strength, respaced };
      return create(v.parse(v.object(settings), { ...written, ...corrected }), options);
    },
  };
}
