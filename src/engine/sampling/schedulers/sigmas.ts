/** Noise levels as σ = √((1 − ᾱ) / ᾱ), for the schedulers that step between those and not between timesteps. */
import { range } from "../../ops/indexing.ts";
import { alphasCumprodOf, type SchedulerConfig } from "./scheduler.ts";

export interface SigmaConfig extends SchedulerConfig {
  /** The ends of Karras's sigmas, where they are not the scheduler's own. */
  sigma_min?: number | null;
  sigma_max?: number | null;
  /** Where the last step ends: without noise, or at the first training timestep. */
  final_sigmas_type?: "zero" | "sigma_min";
}

const { fround } = Math;

/** Karras et al.'s choice. */
const RHO = 7;

/** Keeps σ finite under zero terminal SNR. It is the least f16 above zero. */
const TERMINAL_ALPHA_PROD = 2 ** -24;

export const alphaProdOf = (sigma: number): number => 1 / (1 + sigma ** 2);

/** σ at each training timestep, and between them. It is in f32, as in diffusers, so that timesteps round as they do there. */
export class TrainingSigmas {
  readonly min: number;
  readonly max: number;
  /** After the last step. */
  readonly final: number;
  readonly #config: SigmaConfig;
  readonly #sigmas: number[];
  readonly #logSigmas: number[];

  constructor(config: SigmaConfig) {
    const alphasCumprod = alphasCumprodOf(config, fround);
    if (config.rescale_betas_zero_snr) alphasCumprod[alphasCumprod.length - 1] = TERMINAL_ALPHA_PROD;
    this.#config = config;
    this.#sigmas = alphasCumprod.map((alphaProd) => fround(Math.sqrt(fround(fround(1 - alphaProd) / alphaProd))));
    this.#logSigmas = this.#sigmas.map((sigma) => fround(Math.log(sigma)));
    this.min = this.#sigmas[0] as number;
    this.max = this.#sigmas.at(-1) as number;
    this.final = config.final_sigmas_type === "sigma_min" ? this.min : 0;
  }

  /** Linear between the timesteps, and constant beyond them. */
  at(timestep: number): number {
    const below = Math.floor(timestep);
    if (below < 0) return this.min;
    const [low = this.max, high = this.max] = this.#sigmas.slice(below, below + 2);
    return low + (timestep - below) * (high - low);
  }

  /** The timestep that has this σ, with log σ linear between two of them. */
  timestepOf(sigma: number): number {
    const logSigma = Math.log(sigma);
    const below = this.#logSigmas.findLastIndex((own) => own <= logSigma);
    if (below < 0) return 0;
    const [low, high = Infinity] = this.#logSigmas.slice(below, below + 2) as [number, number?];
    return below + (logSigma - low) / (high - low);
  }

  /** Equation 5 of Karras et al. (2022), in descending order. */
  karras(steps: number, max = this.max, min = this.min): number[] {
    const first = (this.#config.sigma_max ?? max) ** (1 / RHO);
    const last = (this.#config.sigma_min ?? min) ** (1 / RHO);
    return range(steps).map((i) => (first + (i / Math.max(1, steps - 1)) * (last - first)) ** RHO);
  }
}
